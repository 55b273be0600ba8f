"""The Q-table and its file format."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from qldpc_gym._frozen import own_memory
from qldpc_gym._types import Array, PathLike
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.limits import MAX_TABLE_ENTRIES
from qldpc_gym.problems.problem import Problem

FORMAT_VERSION = 1
_KIND = "qldpc-gym Q-table"

CURVE_COLUMNS = ("episodes", "return", "steps", "iterations", "converged", "converged_steps")


@dataclass(frozen=True)
class GraphId:
    """The Tanner graph that a table belongs to."""

    fingerprint: str
    description: str

    @classmethod
    def of(cls, problem: Problem) -> "GraphId":
        rows, columns = problem.h.shape
        return cls(problem.fingerprint, f"{problem.name}, {problem.noise}, {rows} x {columns}")

    def __str__(self) -> str:
        return f"{self.description} (graph {self.fingerprint})"


class QTable:
    """The paper's table Q(local state, node) for one Tanner graph: a `policy` for `rl-svns`.

    The values may be edited. A decoder checks and copies them when it is built, so an edit changes
    only the decoders that are built after it.

    Args:
        values: The Q-values, of shape (2 ** problem.state_bits, problem.n).
        problem: A problem with the graph that the table is for.
        settings: A record of how it was trained, which must fit in JSON.
        curve: The learning curve, with a row for every 100 episodes. Its six columns are their
            count; their summed returns, steps, sweeps and convergences; and the steps of those that
            converged.

    Attributes:
        values: The Q-values, as float32. `settings` and `curve` are attributes too.
        graph: The fingerprint and a description of the graph.

    Raises:
        ValueError: If `values` is not a finite matrix, or `curve` does not have six columns.

    Example:
        >>> problem = Problem.bit_flip("Steane", 0.05)
        >>> QTable(np.zeros((8, 7)), problem).values.shape
        (8, 7)
    """

    def __init__(
        self,
        values: Any,
        problem: Problem | GraphId,
        *,
        settings: dict[str, Any] | None = None,
        curve: Array | None = None,
    ) -> None:
        self.values: Array = values
        self.graph = GraphId.of(problem) if isinstance(problem, Problem) else problem
        self.settings = dict(settings or {})
        self.curve = np.zeros((0, len(CURVE_COLUMNS))) if curve is None else np.array(curve, float)
        self._check_values()

    def __setattr__(self, name: str, value: Any) -> None:
        # In any other type, values that differ could share a digest.
        fresh = name == "values" and value is not vars(self).get(name)
        super().__setattr__(name, np.array(value, np.float32, order="C") if fresh else value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(own_memory(state))

    def _check_values(self) -> None:
        if self.values.ndim != 2 or self.curve.shape[1:] != (len(CURVE_COLUMNS),):
            raise ValueError(
                f"a Q-table needs values of shape (states, nodes) and a curve of "
                f"{len(CURVE_COLUMNS)} columns, got {self.values.shape} and {self.curve.shape}"
            )
        if not np.isfinite(self.values).all():
            state, node = np.argwhere(~np.isfinite(self.values))[0]
            raise ValueError(f"the Q-value of state {state}, node {node} is not finite")

    @property
    def digest(self) -> str:
        """A digest of the values, which tells the results of two tables apart."""
        return hashlib.sha256(self.values.astype("<f4").tobytes()).hexdigest()[:16]

    def check_fits(self, problem: Problem) -> None:
        """Check that this table can schedule a problem, whose priors do not matter.

        Raises:
            ValueError: If the graph or the table's shape differs, a value is not finite, or the
                problem has twins and the table was trained under the other value of `merge_twins`.
        """
        self._check_values()
        self._check_options(problem)
        if self.graph.fingerprint != problem.fingerprint:
            raise ValueError(
                f"the table was trained on {self.graph}, but the problem is {GraphId.of(problem)}"
            )
        if self.values.shape != table_shape(problem):
            raise ValueError(
                f"the table has shape {self.values.shape}, but the local states of "
                f"{problem} need {table_shape(problem)}"
            )

    def _check_options(self, problem: Problem) -> None:
        """Refuse a problem that one option would make fit, and name that option."""
        if self.graph.fingerprint != problem.fingerprint:
            if self._is_for_generic_cycle(problem):
                raise ValueError(
                    f"the table was trained on {self.graph} with the generic cycle; pass "
                    'cycle="generic" (--cycle generic) to use it, or train it again'
                )
            return
        merged = self._merged_twins(problem)
        if merged is None or merged == problem._bp_merges:
            return
        way = "with" if merged else "without"
        flag = "--merge-twins" if merged else "--no-merge-twins"
        raise ValueError(
            f"the table was trained on {self.graph} {way} merging its twins (repeated columns); "
            f"pass merge_twins={merged} ({flag}) to use it, or train it again"
        )

    def _is_for_generic_cycle(self, problem: Problem) -> bool:
        memory = problem._memory
        if memory is None or ", circuit, " not in self.graph.description:
            return False
        generic = Problem.circuit_noise(
            memory.code, 0.001, memory.rounds, memory.basis, cycle="generic"
        )
        return generic.fingerprint == self.graph.fingerprint

    def _merged_twins(self, problem: Problem) -> bool | None:
        """Whether its training merged the twins of this graph; None if that is of no account.

        A table with no such setting tells only by its problem's digest, at its first error rate.
        """
        environment = self.settings.get("environment")
        if not isinstance(environment, dict) or problem._twins is None:
            return None
        if "merge_twins" in self.settings:
            return bool(self.settings["merge_twins"])
        rates = environment.get("error_rates") or [None]
        if rates[0] is not None and problem.error_rate is not None:
            problem = problem.with_error_rate(rates[0])
        return bool(environment.get("problem") == problem._with_merging(True).digest())

    def save(self, path: PathLike) -> None:
        """Write the table atomically to exactly this path, as a NumPy archive with no pickle."""
        self._check_values()
        header = {"graph": asdict(self.graph), "settings": self.settings}
        write_archive(path, _KIND, FORMAT_VERSION, header, values=self.values, curve=self.curve)

    @classmethod
    def load(cls, path: PathLike) -> "QTable":
        """Read a file from `save`, or a checkpoint of tabular training.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a newer format.
        """
        limit = 8 * MAX_TABLE_ENTRIES
        with read_archive(path, _KIND, FORMAT_VERSION, max_bytes=limit) as (header, arrays):
            graph = GraphId(**header["graph"])
            return cls(arrays["values"], graph, settings=header["settings"], curve=arrays["curve"])

    def __repr__(self) -> str:
        return f"<QTable {self.values.shape[0]} states, for {self.graph}>"


def table_shape(problem: Problem, states: int | None = None) -> tuple[int, int]:
    """(states, nodes), refused if it is over the limit."""
    states = 2**problem.state_bits if states is None else states
    if states * problem.n > MAX_TABLE_ENTRIES:
        raise ValueError(
            f"a Q-table for {problem} needs 2^{(states - 1).bit_length()} states for each node, as "
            f"a column has {problem.max_degree} checks; the limit is {MAX_TABLE_ENTRIES:,} "
            "entries. The decoders svns, svns-shuffled and bp need no table"
        )
    return states, problem.n


def reachable_states(problem: Problem) -> Array:
    """For each (state, node), whether the node has a check for every bit of the state."""
    degrees = problem.column_degrees.reshape(problem.sides, problem.n)
    used = (1 << degrees[-1]) - 1
    if problem.sides == 2:
        used |= (1 << degrees[0]) - 1 << problem.max_degree
    states = np.arange(table_shape(problem)[0], dtype=np.int32)
    return np.asarray(states[:, None] & ~used.astype(np.int32) == 0)

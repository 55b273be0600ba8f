"""BP-OSD, by the `ldpc` package."""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import one_of, real_number, require, whole_number
from qldpc_gym._types import Array, Bits, Matrix, Outcome
from qldpc_gym.codes import gf2
from qldpc_gym.codes.binary import as_matrix
from qldpc_gym.decoder import Decoder
from qldpc_gym.problems.priors import flip_chances
from qldpc_gym.problems.problem import Problem


class BinaryPart(NamedTuple):
    """Some checks and columns of a problem, as a binary problem of their own."""

    checks: Array
    columns: Array
    h: Matrix
    priors: Array


def binary_parts(problem: Problem) -> list[BinaryPart]:
    """The x and z halves apart, with marginal priors, and without empty rows and columns."""
    parts = []
    for side in range(problem.sides):
        first = side * problem.n
        columns = first + np.flatnonzero(problem.column_degrees[first : first + problem.n])
        checks = np.flatnonzero(problem.h[:, columns].getnnz(axis=1))
        if len(columns):
            h = as_matrix(problem.h[checks][:, columns])
            parts.append(BinaryPart(checks, columns, h, problem.flip_chances[columns]))
    return parts


class OSDDecoder(Decoder):
    """`bp-osd`: order 0, or the combination sweep of `osd_order`, capped at n - rank.

    Under Pauli noise the x and z halves are decoded apart, so their correlation is not used.
    """

    releases_gil = False

    def __init__(
        self,
        problem: Problem,
        *,
        osd_order: int = 0,
        max_iter: int = 100,
        bp_method: str = "minimum_sum",
        schedule: str = "serial",
        ms_scaling_factor: float = 0.8,
    ) -> None:
        require("ldpc", "osd")
        settings = {
            "osd_order": whole_number("osd_order", osd_order),
            "max_iter": whole_number("max_iter", max_iter, 1, 2**31 - 1),
            "bp_method": one_of("bp_method", bp_method, ("minimum_sum", "product_sum")),
            "schedule": one_of("schedule", schedule, ("serial", "parallel")),
            "ms_scaling_factor": real_number("ms_scaling_factor", ms_scaling_factor, 0, 1),
        }
        super().__init__(problem, dict(settings))
        self._options = settings
        if (problem.flip_chances > 0.5).any():  # keeps these results apart from those of 0.1.0
            self.settings["from_likeliest"] = True
        if problem._has_y_checks:
            raise ValueError(
                f"a check of {problem} has both columns of one qubit, but bp-osd decodes the X and "
                "Z halves apart; use the decoder rl-relay or bp"
            )
        if problem._bp_merges:
            self.settings["merge_twins"] = True
        self._chances = flip_chances(problem._bp_priors(problem.priors[None]))
        self._parts = [
            part._replace(priors=self._chances[0, part.columns]) for part in binary_parts(problem)
        ]
        # A higher order makes ldpc write past the end of its arrays.
        self._orders = [
            osd_order and min(int(osd_order), part.h.shape[1] - gf2.rank(part.h))
            for part in self._parts
        ]

    def _new_workspace(self) -> list[Any]:
        return [
            require("ldpc", "osd").BpOsdDecoder(
                part.h,
                error_channel=_channel(part.priors),
                osd_method="osd_cs" if order else "osd_0",
                **self._options | {"osd_order": int(order)},
            )
            for part, order in zip(self._parts, self._orders, strict=True)
        ]

    def _decode(
        self, workspace: list[Any], syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        chances = self._chances if priors is None else flip_chances(self.problem._bp_priors(priors))
        # ldpc takes no flip to be the likeliest error, and returns it for a zero syndrome. So it
        # is asked how the error differs from the likeliest one.
        likeliest = chances > 0.5
        outcome.corrections[:] = likeliest
        unexplained = syndromes ^ self.problem.syndrome(likeliest) if likeliest.any() else syndromes
        for part, decoder in zip(self._parts, workspace, strict=True):
            for shot, syndrome in enumerate(np.ascontiguousarray(unexplained[:, part.checks])):
                if not syndrome.any():
                    continue
                if priors is not None:
                    decoder.update_channel_probs(_channel(chances[shot, part.columns]))
                outcome.corrections[shot, part.columns] ^= decoder.decode(syndrome)
                outcome.iterations[shot] = max(outcome.iterations[shot], decoder.iter)
                outcome.updates[shot] += decoder.iter * len(part.columns)
            if priors is not None:
                decoder.update_channel_probs(_channel(part.priors))
        outcome.rounds[:] = 1
        outcome.converged[:] = (self.problem.syndrome(outcome.corrections) == syndromes).all(axis=1)


def _channel(chances: Array) -> Any:
    """The chance that each column differs from its likelier value, as ldpc takes it."""
    return np.maximum(np.minimum(chances, 1 - chances), 1e-15).tolist()

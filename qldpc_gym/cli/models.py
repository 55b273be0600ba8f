"""A circuit's two models: as it was given, and with its twin columns merged.

Commands decode the merged one. A Q-table that was trained on the other gets the other.
"""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._storage import checkpoint_for
from qldpc_gym._types import Array, Bits
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.decoders.registry import parse_decoder
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.twins import find_twins


def choose_model(given: Problem, options: Mapping[str, Any]) -> Problem:
    """The model of the first Q-table among the command's options; else the merged one.

    A file that cannot be read names neither. The command reports it when it comes to use it.
    """
    if given.noise != "circuit" or given.error_rate is not None:
        return given
    merged = given.merged()
    if merged.fingerprint == given.fingerprint:
        return merged
    models = {given.fingerprint: given, merged.fingerprint: merged}
    for path in filter(Path.is_file, _possible_tables(options)):
        with contextlib.suppress(ValueError, OSError, KeyError):
            table = QTable.load(path)
            return _as_trained(models[table.graph.fingerprint], table)
    return merged


def _as_trained(model: Problem, table: QTable) -> Problem:
    """The table's own way with twins, unless the command was told one."""
    if model._merges_twins is None and table._merged_twins(model) is False:
        return model._with_merging(False)
    return model


def _possible_tables(options: Mapping[str, Any]) -> Iterator[Path]:
    """The decoders' own policies, then `--policy`, and last the checkpoint of `--out`."""
    specs = [options.get("decoder")]
    if isinstance(options.get("decoders"), tuple):
        specs += options["decoders"]
    policies = []
    for spec in specs:
        if isinstance(spec, str):
            with contextlib.suppress(ValueError):
                policies.append(parse_decoder(spec)[1].get("policy"))
    for policy in (*policies, options.get("policy")):
        if isinstance(policy, str | Path):
            yield Path(policy)
    if isinstance(options.get("out"), str | Path):
        yield checkpoint_for(Path(options["out"]))


class Twins:
    """Translates between the columns of a model as it was given and those of its merged model."""

    def __init__(self, given: Problem, merged: Problem) -> None:
        targets = find_twins(*(sparse.vstack([one.h, one.observables]) for one in (given, merged)))
        order = np.argsort(targets, kind="stable")[np.count_nonzero(targets < 0) :]
        places = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
        # Layer k holds the k-th twin of each merged column that has so many.
        layers = np.split(order[np.argsort(places, kind="stable")], np.bincount(places).cumsum())
        self._layers = [(columns, targets[columns]) for columns in layers]
        self._given = given
        self._width = merged.n
        self._likeliest = self._choose(given.flip_chances[None])

    def merge(self, chances: Array) -> Array:
        """For each shot, the chance that an odd number of each column's twins flip."""
        odd = np.zeros((len(chances), self._width))
        for columns, targets in self._layers:
            so_far = odd[:, targets]
            more = chances[:, columns]
            odd[:, targets] = so_far * (1 - more) + (1 - so_far) * more
        return odd

    def expand(self, corrections: Bits, chances: Array | None) -> Bits:
        """Put each flip on the likeliest of its twins, by each shot's `chances` or the model's."""
        expanded = np.zeros((len(corrections), self._given.n), np.uint8)
        chosen = self._likeliest if chances is None else self._choose(chances)
        shots, columns = np.nonzero(corrections)
        expanded[shots, np.broadcast_to(chosen, corrections.shape)[shots, columns]] = 1
        return expanded

    def _choose(self, chances: Array) -> Array:
        shape = len(chances), self._width
        best = np.full(shape, -1.0)
        chosen = np.zeros(shape, np.int64)
        for columns, targets in self._layers:
            better = chances[:, columns] > best[:, targets]
            best[:, targets] = np.maximum(best[:, targets], chances[:, columns])
            chosen[:, targets] = np.where(better, columns, chosen[:, targets])
        return chosen

"""A circuit's two models: as it was given, and with its twin columns merged.

Commands decode the merged one. What was stored for the other goes on with the other.
"""

import contextlib
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.registry import parse_decoder
from qldpc_gym.evaluation.result_reader import read_lines
from qldpc_gym.files.checkpoints import checkpoint_for
from qldpc_gym.jit.compile import Array
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.twins import find_twins

_MAX_RECORD_BYTES = 2**26


def choose_model(given: Problem, options: Mapping[str, Any]) -> Problem:
    """The first model that the command's tables, checkpoint or results name; else the merged one.

    A file that cannot be read names neither. The command reports it when it comes to use it.
    """
    if given.noise != "circuit" or given.error_rate is not None:
        return given
    merged = given.merged()
    digests = {merged.digest(): merged, given.digest(): given}
    graphs = {given.fingerprint: given, merged.fingerprint: merged}
    out = Path(options["out"]) if isinstance(options.get("out"), str | Path) else None
    checkpoints = [] if out is None else [checkpoint_for(Path(out))]
    # With no twins and the same order, the graphs are one, but the last digits of priors differ.
    if len(graphs) == 2:
        for path in filter(Path.is_file, [*_tables(options), *checkpoints]):
            with contextlib.suppress(ValueError, OSError, KeyError):
                table = QTable.load(path)
                return _as_trained(graphs[table.graph.fingerprint], table)
    for path in filter(Path.is_file, checkpoints):
        record = _run_record(path)
        for model in (merged, given._with_merging(), given._with_merging(False)):
            if model.digest().encode() in record:
                return model
    if out is not None and out.is_file():
        with contextlib.suppress(ValueError, OSError):
            for line in read_lines(out):
                if line.result and (found := digests.get(str(line.result.metadata.get("problem")))):
                    return found
    return merged


def _as_trained(model: Problem, table: QTable) -> Problem:
    """The table's own way with twins, unless the command was told one."""
    if model._merges_twins is None and table._merged_twins(model) is False:
        return model._with_merging(False)
    return model


def _tables(options: Mapping[str, Any]) -> Iterator[Path]:
    decoders = options.get("decoders")
    specs = [options.get("decoder"), *(decoders if isinstance(decoders, tuple) else ())]
    paths = []
    for spec in specs:
        with contextlib.suppress(ValueError):
            paths.append(parse_decoder(spec)[1].get("policy") if isinstance(spec, str) else None)
    return (Path(path) for path in (*paths, options.get("policy")) if isinstance(path, str | Path))


def _run_record(checkpoint: Path) -> bytes:
    """The settings in a checkpoint, as text: a table's header, or a deep model's data."""
    with contextlib.suppress(ValueError, OSError):
        return repr(QTable.load(checkpoint).settings).encode()
    with (
        contextlib.suppress(Exception),  # zipfile fails in many ways on a damaged file
        zipfile.ZipFile(checkpoint) as archive,
        archive.open("data") as data,
    ):
        return data.read(_MAX_RECORD_BYTES)
    return b""


class Twins:
    """Translates between the columns of a model as it was given and those of its merged model."""

    def __init__(self, given: Problem, merged: Problem) -> None:
        targets = find_twins(*(sparse.vstack([one.h, one.observables]) for one in (given, merged)))
        order = np.argsort(targets, kind="stable")[np.count_nonzero(targets < 0) :]
        places = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
        # Layer k holds the k-th twin of each merged column that has so many.
        layers = np.split(order[np.argsort(places, kind="stable")], np.bincount(places).cumsum())
        self._layers = [(columns, targets[columns]) for columns in layers]
        self._given, self._width = given, merged.n
        self._likeliest = self._choose(given.flip_chances[None])

    def merge(self, chances: Array) -> Array:
        """For each shot, the chance that an odd number of each column's twins flip."""
        odd = np.zeros((len(chances), self._width))
        for columns, targets in self._layers:
            so_far, more = odd[:, targets], chances[:, columns]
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
        best, chosen = np.full(shape, -1.0), np.zeros(shape, np.int64)
        for columns, targets in self._layers:
            better = chances[:, columns] > best[:, targets]
            best[:, targets] = np.maximum(best[:, targets], chances[:, columns])
            chosen[:, targets] = np.where(better, columns, chosen[:, targets])
        return chosen

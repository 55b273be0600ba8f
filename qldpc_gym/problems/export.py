"""A problem as a stim error model, with the coordinates and the decomposition of its origin."""

import contextlib
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._checks import require
from qldpc_gym.codes.binary import Matrix
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.dem import ErrorModel, Origin, error_targets, read_dem
from qldpc_gym.problems.twins import find_twins


def write_dem(errors: ErrorModel, origin: Origin | None) -> Any:
    """One `error` for each column, in order, and then the detectors."""
    (detectors, _), (observables, _) = errors.h.shape, errors.observables.shape
    names = [f"D{i}" for i in range(detectors)] + [f"L{i}" for i in range(observables)]
    columns = _rows(errors).tocsc()
    columns.sort_indices()
    rows = [names[row] for row in columns.indices.tolist()]
    targets = [" ".join(rows[start:stop]) for start, stop in pairwise(columns.indptr.tolist())]
    coordinates = {}
    if origin is not None:
        model = _decomposed(origin)
        coordinates = model.get_detector_coordinates()
        for column, parts in _decompositions(errors, model).items():
            targets[column] = parts
    lines = [f"error({p!r}) {on}" for p, on in zip(errors.chances.tolist(), targets, strict=True)]
    for detector in range(detectors):
        place = ", ".join(map(repr, coordinates.get(detector, ())))
        lines.append(f"detector({place}) D{detector}" if place else f"detector D{detector}")
    lines += [f"logical_observable {name}" for name in names[detectors:]]
    return require("stim", "stim").DetectorErrorModel("\n".join(lines))


def independent_errors(h: Matrix, observables: Matrix, priors: Array) -> ErrorModel:
    """The columns; under Pauli noise the X errors, then the Z errors, then the Y errors.

    Those exclude each other on a qubit. They get the independent chances that make the same
    channel, and where there are none they keep their own, as in stim's approximation.
    """
    if priors.shape[1] == 2:
        return ErrorModel(h, observables, np.array(priors[:, 1]))
    n, disjoint = len(priors), np.array(priors[:, 1:])
    fidelities = 1 - 2 * (disjoint.sum(axis=1, keepdims=True) - disjoint)
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = (1 - np.sqrt(fidelities.prod(axis=1, keepdims=True)) / fidelities) / 2
    exact = ((chances > -1e-15) & (fidelities > 0)).all(axis=1, keepdims=True)
    chances = np.where(exact, np.maximum(chances, 0), disjoint).T.ravel()
    h, observables = (sparse.hstack([m, m[:, :n] + m[:, n:]], "csr") for m in (h, observables))
    return ErrorModel(h, observables, chances)


def _rows(errors: ErrorModel) -> Matrix:
    return sparse.vstack([errors.h, errors.observables], "csr")


def _decomposed(origin: Origin) -> Any:
    """The origin's model. A circuit that cannot be decomposed gives its detectors alone."""
    stim = require("stim", "stim")
    if not origin.is_circuit:
        return stim.DetectorErrorModel(origin.text)
    circuit = stim.Circuit(origin.text)
    with contextlib.suppress(ValueError):
        return circuit.detector_error_model(
            decompose_errors=True,
            approximate_disjoint_errors=True,
            allow_gauge_detectors=origin.gauges,
        )
    return circuit.without_noise().detector_error_model(allow_gauge_detectors=origin.gauges)


def _decompositions(errors: ErrorModel, model: Any) -> dict[int, str]:
    """The columns whose likeliest twin in `model` is written in parts, with those parts."""
    written = error_targets(model)
    if not any("^" in targets for targets in written):
        return {}
    known = read_dem(model)
    if known.h.shape == errors.h.shape and not (_rows(known) != _rows(errors)).nnz:
        return dict(enumerate(written))
    likeliest_first = np.argsort(-known.chances, kind="stable")
    twins = find_twins(_rows(errors), _rows(known)[:, likeliest_first])
    found = np.flatnonzero(twins >= 0)
    pairs = zip(found.tolist(), likeliest_first[twins[found]].tolist(), strict=True)
    return {column: written[twin] for column, twin in pairs if "^" in written[twin]}

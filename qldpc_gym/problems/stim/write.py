"""A problem as a stim error model, with the coordinates, tags and decomposition of its origin."""

import contextlib
import re
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._checks import require
from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.stim.read import ErrorModel, Origin, read_dem
from qldpc_gym.problems.stim.text import TAG
from qldpc_gym.problems.twins import find_twins

_ERROR = re.compile(rf"^error({TAG})\([^)]*\) ?(.*)", re.MULTILINE)
_DECLARATION = re.compile(
    rf"^(?:detector|logical_observable)({TAG})(?:\([^)]*\))? (\w+)", re.MULTILINE
)
_TAGGED = re.compile(r"^\s*\w+\[", re.MULTILINE)
_ROUNDING = 1e-14
_TOLERATED = 0.02
"""How far the chance of a Pauli may be off, as a share of its qubit's error rate."""


def write_dem(h: Matrix, observables: Matrix, priors: Array, origin: Origin | None) -> Any:
    """One `error` for each of `independent_errors`, in order, and then the detectors."""
    errors, detectors = independent_errors(h, observables, priors), h.shape[0]
    names = [f"D{i}" for i in range(detectors)] + [f"L{i}" for i in range(observables.shape[0])]
    columns = _rows(errors).tocsc()
    columns.sort_indices()
    rows = [names[row] for row in columns.indices.tolist()]
    targets = [" ".join(rows[start:stop]) for start, stop in pairwise(columns.indptr.tolist())]
    if priors.shape[1] == 4:
        _refuse_if_far_off(priors, errors.chances)
        n = len(priors)
        for qubit, (x, z) in enumerate(zip(targets[:n], targets[n : 2 * n], strict=True)):
            if "D" in x and "D" in z:
                targets[2 * n + qubit] = f"{x} ^ {z}"
    tags, coordinates, tag_of = [""] * len(targets), {}, dict[str, str]()
    if origin is not None:
        model = _decomposed(origin)
        coordinates, text = model.get_detector_coordinates(), str(model.flattened())
        tag_of = {name: tag for tag, name in _DECLARATION.findall(text) if tag}
        for column, (tag, parts) in _as_written(errors, model, text).items():
            tags[column], targets[column] = tag, parts if "^" in parts else targets[column]
    described = zip(tags, errors.chances.tolist(), targets, strict=True)
    lines = [f"error{tag}({chance!r}) {on}" for tag, chance, on in described]
    for detector, name in enumerate(names[:detectors]):
        place = ", ".join(map(repr, coordinates.get(detector, ())))
        lines.append(f"detector{tag_of.get(name, '')}{place and f'({place})'} {name}")
    lines += [f"logical_observable{tag_of.get(name, '')} {name}" for name in names[detectors:]]
    return require("stim", "stim").DetectorErrorModel("\n".join(lines))


def independent_errors(h: Matrix, observables: Matrix, priors: Array) -> ErrorModel:
    """The columns; under Pauli noise the X errors, then the Z errors, then the Y errors.

    Those exclude each other on a qubit. They get the independent chances that make the same
    channel, and where there are none they keep their own, as in stim's approximation.
    """
    if priors.shape[1] == 2:
        return ErrorModel(h, observables, np.array(priors[:, 1]))
    n = len(priors)
    h, observables = (sparse.hstack([m, m[:, :n] + m[:, n:]], "csr") for m in (h, observables))
    return ErrorModel(h, observables, _written_chances(priors).T.ravel())


def writable_priors(priors: Array) -> Array:
    """The Pauli channels that `independent_errors` make, as px, py and pz for each qubit."""
    return _disjoint_chances(_written_chances(priors))[:, [0, 2, 1]]


def _written_chances(priors: Array) -> Array:
    disjoint = np.array(priors[:, 1:])
    solved = _independent_chances(disjoint)
    exact = np.abs(_disjoint_chances(solved) - disjoint).max(axis=1, keepdims=True) < _ROUNDING
    return np.where(exact, solved, disjoint)


def _independent_chances(disjoint: Array) -> Array:
    """The chances q that make each row's channel, if any do.

    A Pauli's fidelity is the product of the biases 1 - 2q of the other two.
    """
    fidelities = 1 - 2 * (disjoint.sum(axis=1, keepdims=True) - disjoint)
    fidelities[np.abs(fidelities) < _ROUNDING] = 0
    others = np.roll(fidelities, 1, axis=1) * np.roll(fidelities, 2, axis=1)
    # An error of chance 1/2 makes two fidelities 0, and leaves the third to the other two errors.
    shared = np.sqrt(np.abs(fidelities.sum(axis=1, keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        biases = np.where(fidelities == 0, shared, np.sqrt(np.abs(others / fidelities)))
    # One negative bias is enough, and it makes the fidelities of the other two negative.
    below = (np.roll(fidelities, 1, axis=1) <= 0) & (np.roll(fidelities, 2, axis=1) <= 0)
    negative = below & (fidelities >= 0)
    negative &= negative.cumsum(axis=1) == 1
    return np.asarray(np.clip((1 - np.where(negative, -biases, biases)) / 2, 0, 1))


def _disjoint_chances(independent: Array) -> Array:
    """A Pauli happens alone, or as the product of the other two."""
    own, first, second = (np.roll(independent, shift, axis=1) for shift in range(3))
    return np.asarray(own * (1 - first) * (1 - second) + (1 - own) * first * second)


def _refuse_if_far_off(priors: Array, chances: Array) -> None:
    misses = np.abs(_disjoint_chances(chances.reshape(3, -1).T) - priors[:, 1:]).max(axis=1)
    far_off = np.flatnonzero(misses > _TOLERATED * priors[:, 1:].sum(axis=1) + _ROUNDING)
    if len(far_off):
        qubit = far_off[0]
        raise ValueError(
            f"no independent errors make the Pauli channel of qubit {qubit}, so an error model "
            f"would be off by {misses[qubit]:.2g}; for one in which X and Z flips are independent, "
            "use Problem.from_matrix(problem.h, problem.flip_chances, problem.observables).to_dem()"
        )


def _rows(errors: ErrorModel) -> Matrix:
    return sparse.vstack([errors.h, errors.observables], "csr")


def _decomposed(origin: Origin) -> Any:
    """The origin's model. That of a circuit is decomposed if it can be."""
    stim = require("stim", "stim")
    if not origin.is_circuit:
        return stim.DetectorErrorModel(origin.text)
    circuit = stim.Circuit(origin.text)
    options = {"approximate_disjoint_errors": True, "allow_gauge_detectors": origin.gauges}
    with contextlib.suppress(ValueError):
        # In a folded loop, stim seeks the parts of a hyperedge in that loop alone.
        return circuit.detector_error_model(decompose_errors=True, flatten_loops=True, **options)
    # The errors are now of use only for their tags, and take long to find.
    tagged = _TAGGED.search(origin.text)
    return (circuit if tagged else circuit.without_noise()).detector_error_model(**options)


def _as_written(errors: ErrorModel, model: Any, text: str) -> dict[int, tuple[str, str]]:
    """The tag and the targets of each column's twin in `model`, whose flat text is `text`.

    Among several twins it is the likeliest, but a hyperedge takes one that is written in parts.
    """
    if "^" not in text and "error[" not in text:
        return {}
    written, known = _ERROR.findall(text), read_dem(model)
    if known.h.shape == errors.h.shape and not (_rows(known) != _rows(errors)).nnz:
        return dict(enumerate(written))
    whole = (known.h.getnnz(axis=0) > 2) & np.array(["^" not in on for _, on in written], bool)
    best_first = np.lexsort((-known.chances, whole))
    twins = find_twins(_rows(errors), _rows(known)[:, best_first])
    found = np.flatnonzero(twins >= 0)
    pairs = zip(found.tolist(), best_first[twins[found]].tolist(), strict=True)
    return {column: written[twin] for column, twin in pairs}

"""Priors as users give them, checked and put in the form of `Problem.priors`.

A row gives each node one of:

- one number: its chance of a flip, or under Pauli noise its depolarizing rate;
- under Pauli noise, three: px, py and pz;
- its line of `Problem.priors`: (no flip, flip), or (I, X, Z, Y).
"""

from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array

_CHECKED_AT_ONCE = 2**16


class ShotPriors:
    """One row of priors for each of `shots`, for a problem whose priors have the shape `like`.

    All rows are checked at once, and converted a slice at a time, so a memory map or a broadcast
    view is never copied whole. Messages count the shots from `first`. A decoder takes one of
    these as its `priors=`.
    """

    def __init__(self, given: Any, like: tuple[int, ...], shots: int, first: int = 0) -> None:
        array, forms = _numbers(given), _row_shapes(like)
        if shots == 1 and array.shape in forms:
            array = array[None]
        if shots == 0 and array.shape == (0,):
            array = array.reshape(0, like[0])
        shapes = [(shots, *form) for form in forms]
        if array.shape not in shapes:
            hint = "; for the same row in every shot, use problem.with_priors"
            raise ValueError(
                f"priors must have a row for each shot and a column for each node: shape "
                f"{_either(shapes)}, got {array.shape}{hint if array.shape in forms else ''}"
            )
        self.like, self.shots, self._array = like, shots, array
        distinct = array[:1] if array.strides[0] == 0 else array
        step = max(_CHECKED_AT_ONCE // max(like[0], 1), 1)
        for start in range(0, len(distinct), step):
            _check(distinct[start : start + step], first + start)

    def rows(self, part: slice) -> Array:
        """A new contiguous float64 array of shape (shots, nodes, values)."""
        return _convert(self._array[part], self.like[1])


def as_shot_priors(given: Any, like: tuple[int, ...], shots: int) -> ShotPriors:
    if not isinstance(given, ShotPriors):
        return ShotPriors(given, like, shots)
    if (given.shots, given.like) != (shots, like):
        raise ValueError(f"priors have shape {(given.shots, *given.like)}, not {(shots, *like)}")
    return given


def one_row(given: Any, like: tuple[int, ...]) -> Array:
    """One row, or one number for all nodes, as priors of the shape `like`."""
    array, forms = _numbers(given), _row_shapes(like)
    if array.ndim == 0:
        array = np.broadcast_to(array, like[0])
    if array.shape not in forms:
        raise ValueError(f"priors must have shape {_either(forms)}, got {array.shape}")
    _check(array[None], None)
    priors: Array = _convert(array[None], like[1])[0]
    return priors


def node_chances(name: str, given: Any, n: int) -> Array:
    """One chance for each of `n` nodes, from that many or from one."""
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be one number or {n} numbers: {error}") from error
    if values.shape not in ((), (n,)):
        raise ValueError(f"{name} must be one number or {n} numbers, got shape {values.shape}")
    wrong = np.flatnonzero(~((values >= 0) & (values <= 1)))
    if wrong.size:
        place = f" at position {wrong[0]}" if values.ndim else ""
        raise ValueError(f"{name} must be from 0 to 1, got {values.flat[wrong[0]]:g}{place}")
    return np.broadcast_to(values, n)


def flip_chances(priors: Array) -> Array:
    """The marginal chance of each column, for one problem's priors or for a batch of them."""
    if priors.shape[-1] == 2:
        return np.array(priors[..., 1])
    x, z, y = priors[..., 1], priors[..., 2], priors[..., 3]
    return np.concatenate([x + y, z + y], axis=-1)


def firing_chances(rows: Any, chances: Array) -> Array:
    """For each row of a sparse matrix, the chance that an odd number of its columns flip."""
    logs = np.log(np.maximum(np.abs(1 - 2 * chances), 1e-300))
    rarer = -np.expm1(rows @ logs) / 2
    return np.asarray(np.where(rows @ (chances > 0.5).astype(np.int64) % 2, 1 - rarer, rarer))


def shot_chances(h: Any, observables: Any, chances: Array) -> Array:
    """The chance that each detector fires, and then each observable, if there are any."""
    return firing_chances(h if observables is None else sparse.vstack([h, observables]), chances)


def log_odds(errors: Array, priors: Array) -> Array:
    """For each row, ln(P(error) / P(no error)). `priors` has a row for each, or one for all."""
    nodes = priors.shape[1]
    values = errors if priors.shape[2] == 2 else errors[:, :nodes] + 2 * errors[:, nodes:]
    shot, node = np.divmod(np.flatnonzero(values != 0), max(nodes, 1))
    lines = np.maximum(np.asarray(priors)[shot if len(priors) > 1 else 0, node], 1e-300)
    odds = lines[np.arange(len(node)), values[shot, node]] / lines[:, 0]
    return np.bincount(shot, np.log(odds), len(errors))


def _numbers(given: Any) -> Array:
    try:
        array = np.asarray(given)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"priors must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"priors must be numbers from 0 to 1, got type {array.dtype}")
    return array


def _row_shapes(like: tuple[int, ...]) -> list[tuple[int, ...]]:
    nodes, values = like
    return [(nodes,), (nodes, 2)] if values == 2 else [(nodes,), (nodes, 3), (nodes, 4)]


def _either(shapes: list[tuple[int, ...]]) -> str:
    return " or ".join(map(str, shapes))


def _check(rows: Array, first: int | None) -> None:
    """Refuse what is no distribution. `first` numbers the first shot, if the rows are shots."""

    def place(index: Array) -> str:
        column = f"column {index[1]}"
        return column if first is None else f"shot {first + index[0]}, {column}"

    if not rows.size:
        return
    if not (rows.min() >= 0 and rows.max() <= 1):  # NaN fails both
        index = np.argwhere(~((rows >= 0) & (rows <= 1)))[0]
        value = rows[tuple(index)].item()
        raise ValueError(f"priors must be from 0 to 1, but {place(index)} is {value}")
    if rows.ndim == 2:
        return
    whole = rows.shape[2] != 3
    rounding = 2 * float(np.finfo(rows.dtype).eps) if rows.dtype.kind == "f" else 0
    slack = max(rounding, 1e-6 if whole else 1e-12)
    total = np.add(rows[..., 0], rows[..., 1], dtype=np.float64)
    for value in range(2, rows.shape[2]):
        total += rows[..., value]
    lowest = 1 - slack if whole else 0
    if total.max() > 1 + slack or total.min() < lowest:
        index = np.argwhere((total > 1 + slack) | (total < lowest))[0]
        found = f"{total[tuple(index)]:.13g} on {place(index)}"
        raise ValueError(
            f"priors in the form of problem.priors must add up to 1, got {found}"
            if whole
            else f"px + py + pz is {found}, above 1"
        )


def _convert(rows: Array, values: int) -> Array:
    if rows.shape[2:] == (values,):
        return np.array(rows, np.float64, order="C")
    given = np.asarray(rows, np.float64)
    priors = np.empty((*given.shape[:2], values))
    if given.ndim == 2:
        np.subtract(1, given, out=priors[..., 0])
        share = given if values == 2 else given / 3
        for value in range(1, values):
            priors[..., value] = share
    else:
        x, y, z = given[..., 0], given[..., 1], given[..., 2]
        priors[..., 0] = np.maximum(1 - (x + y + z), 0)
        priors[..., 1], priors[..., 2], priors[..., 3] = x, z, y
    return priors

"""Named codes. B1, B2 and A5 are Panteleev and Kalachev's; the BB codes are Bravyi et al.'s."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._checks import suggestion
from qldpc_gym.codes.constructions import (
    bivariate_bicycle,
    generalized_bicycle,
    generalized_hypergraph_product,
    toric_code,
)
from qldpc_gym.codes.css import CSSCode


def _b_code(powers: list[int], name: str) -> CSSCode:
    column = [[power] for power in powers] + [[]] * (7 - len(powers))
    a = [[column[(r - c) % 7] for c in range(7)] for r in range(7)]
    return generalized_hypergraph_product(63, a, [0, 1, 6], name=name)


_HAMMING = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
_BB_A = [(3, 0), (0, 1), (0, 2)]
_BB_B = [(0, 3), (1, 0), (2, 0)]
_BUILDERS: dict[str, Callable[..., CSSCode]] = {
    "B1": partial(_b_code, [27, 54, 0]),
    "B2": partial(_b_code, [27, 0, 27, 18, 0]),
    "A5": partial(generalized_bicycle, 90, [0, 28, 80, 89], [0, 2, 21, 25]),
    "BB72": partial(bivariate_bicycle, 6, 6, _BB_A, _BB_B),
    "BB144": partial(bivariate_bicycle, 12, 6, _BB_A, _BB_B),
    "BB288": partial(bivariate_bicycle, 12, 12, [(3, 0), (0, 2), (0, 7)], _BB_B),
    "Steane": partial(CSSCode, _HAMMING, _HAMMING),
}

CODE_NAMES = tuple(_BUILDERS)
"""The catalogue's codes of fixed size."""


def get_code(name: str) -> CSSCode:
    """Return a code from the catalogue.

    Args:
        name: `"B1"`, `"B2"` or `"A5"` of Panteleev and Kalachev; `"BB72"`, `"BB144"` or `"BB288"`
            of Bravyi et al.; `"Steane"`; or `"toric"` with a distance, such as `"toric5"`. Letter
            case does not matter.

    Returns:
        The code.

    Raises:
        ValueError: If the name is unknown.

    Example:
        >>> get_code("bb144")
        <CSSCode BB144 [[144,12]]>
    """
    wanted = str(name).strip().lower()
    for known, build in _BUILDERS.items():
        if known.lower() == wanted:
            return build(name=known)
    if toric := re.fullmatch(r"toric[-_]?(\d+)", wanted):
        return toric_code(int(toric[1]))
    names = *CODE_NAMES, "toric" + (re.sub(r"\D", "", wanted) or "5")
    raise ValueError(
        f"unknown code {name!r}; choose from {', '.join(CODE_NAMES)}, "
        f"or toric with a distance, such as toric5{suggestion(name, names)}"
    )


def known_distance(code: CSSCode) -> int | None:
    """The distance of a code with a name from the catalogue, where it is known exactly."""
    if toric := re.fullmatch(r"toric(\d+)", code.name):
        return int(toric[1])
    return {"BB72": 6, "BB144": 12, "BB288": 18, "Steane": 3}.get(code.name)


def as_code(code: Any) -> CSSCode:
    """Accept a `CSSCode`, a catalogue name, or another package's code, such as `qldpc`'s."""
    if isinstance(code, CSSCode):
        return code
    if isinstance(code, str):
        return get_code(code)
    if hasattr(code, "matrix_x") and hasattr(code, "matrix_z"):
        order = getattr(type(code.matrix_x), "order", 2)
        if order != 2:
            raise ValueError(f"only qubit codes are supported; this code is over GF({order})")
        css = CSSCode(np.asarray(code.matrix_x), np.asarray(code.matrix_z))
        if hasattr(code, "get_logical_ops") and css.k:
            # The caller's decoders and circuits predict these, and not another basis.
            logicals = np.asarray(code.get_logical_ops())
            css.lx = logicals[: css.k, : css.n]
            css.lz = logicals[css.k :, css.n :]
        return css
    if hasattr(code, "hx") and hasattr(code, "hz"):
        return CSSCode(code.hx, code.hz)
    raise TypeError(
        f"expected a CSS code or the name of one, got {type(code).__name__}; "
        "for a bare check matrix, use Problem.from_matrix"
    )

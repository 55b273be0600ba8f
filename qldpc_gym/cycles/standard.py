"""The cycles that need no design: the published one of bicycle codes, and the generic one."""

from collections import defaultdict
from itertools import count
from typing import NamedTuple

from qldpc_gym._types import Matrix
from qldpc_gym.codes.constructions import bicycle_terms
from qldpc_gym.codes.css import CSSCode

Layer = list[tuple[int, int]]
"""Pairs of a check and a data qubit, in which none comes twice."""


class Cycle(NamedTuple):
    """The Z checks' layers run from step 0, and the X checks' from step `x_start`."""

    z_layers: list[Layer]
    x_layers: list[Layer]
    x_start: int

    def closing(self) -> "Cycle":
        """The last cycle of an experiment, in which interleaved checks end in the same step.

        No reset follows, so the last Z layer can wait, as it does in the published circuits.
        """
        if self.x_start >= len(self.z_layers):
            return self
        return self._replace(z_layers=[*self.z_layers[:-1], [], self.z_layers[-1]])


def generic_cycle(code: CSSCode) -> Cycle:
    """All Z checks, and then all X checks."""
    z_layers = _colour_edges(code.hz)
    return Cycle(z_layers, _colour_edges(code.hx), max(len(z_layers), 1))


def reference_cycle(code: CSSCode) -> Cycle:
    """What gains are measured against: the published cycle if it applies, or the generic one."""
    return _published_cycle(code) or generic_cycle(code)


def has_published_cycle(code: CSSCode) -> bool:
    return bicycle_terms(code, 3) is not None


def _published_cycle(code: CSSCode) -> Cycle | None:
    """The cycle of Bravyi et al., arXiv:2308.07915, for hx = [A1 + A2 + A3 | B1 + B2 + B3]."""
    found = bicycle_terms(code, 3)
    if found is None:
        return None
    x_order, y_order, a, b = found
    # Any numbering of the terms measures the checks. This one is the paper's for its codes.
    a1, a2, a3 = sorted(a, key=lambda term: term[::-1])
    b1, b2, b3 = sorted(b)
    left, right = 0, x_order * y_order

    def layer(block: int, term: tuple[int, int], sign: int) -> Layer:
        i, j = sign * term[0], sign * term[1]
        return [
            (check, block + (check // y_order + i) % x_order * y_order + (check + j) % y_order)
            for check in range(x_order * y_order)
        ]

    z_steps = (right, a1), (right, a3), (left, b1), (left, b2), (left, b3), (right, a2)
    x_steps = (left, a2), (right, b2), (right, b1), (right, b3), (left, a1), (left, a3)
    return Cycle([layer(*step, -1) for step in z_steps], [layer(*step, 1) for step in x_steps], 1)


def _colour_edges(checks: Matrix) -> list[Layer]:
    """As few layers as the largest degree, by the alternating paths of Kőnig's theorem."""
    rows = checks.shape[0]
    partner: dict[int, dict[int, int]] = defaultdict(dict)  # of each vertex, by colour
    for check, qubit in zip(*(side.tolist() for side in checks.nonzero()), strict=True):
        ends = check, rows + qubit
        colour, spare = (next(c for c in count() if c not in partner[end]) for end in ends)
        # Free `colour` at the qubit, by swapping the two colours along the path from it.
        vertex: int | None = ends[1]
        along, back = colour, spare
        while vertex is not None:
            edges = partner[vertex]
            ahead, behind = edges.pop(along, None), edges.pop(back, None)
            edges |= {c: end for c, end in ((back, ahead), (along, behind)) if end is not None}
            vertex, along, back = ahead, back, along
        partner[ends[0]][colour], partner[ends[1]][colour] = ends[1], ends[0]
    layers: dict[int, Layer] = defaultdict(list)
    for check in range(rows):
        for colour, end in partner[check].items():
            layers[colour].append((check, end - rows))
    return [layers[colour] for colour in sorted(layers)]

"""The codes on which cycles are designed, shuffled as a user might bring them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qldpc_gym import CSSCode, SyndromeCycle, generalized_bicycle, get_code
from qldpc_gym.cycles.cycle import cycle_from_steps, reference_steps
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.cycles.standard import has_published_cycle
from reports.cases import colour_code, light_golay_code
from reports.lattices import (
    cubic_toric_code,
    hamming_product_code,
    plaquettes,
    product_code,
    rotated_code,
)

CODES: dict[str, tuple[Callable[[], CSSCode], int]] = {
    "surface5": (partial(rotated_code, 5, 5), 5),
    "surface7": (partial(rotated_code, 7, 7), 7),
    "colour5": (partial(colour_code, 5), 5),
    "colour7": (partial(colour_code, 7), 7),
    "GB48": (partial(generalized_bicycle, 24, [0, 2, 8, 15], [0, 2, 12, 17]), 4),
    "BB72": (partial(get_code, "BB72"), 6),
    "BB144": (partial(get_code, "BB144"), 12),
    "product37": (partial(hamming_product_code, 4), 3),
    "cubic3": (partial(cubic_toric_code, 3), 3),
    "golay": (light_golay_code, 3),
    "product100": (partial(product_code, 8), 4),
    "product900": (partial(product_code, 24), 2),
    "B1": (partial(get_code, "B1"), 2),
}
"""Each code, and the rounds of its memory experiment."""


class Shuffled(NamedTuple):
    code: CSSCode
    by_hand: SyndromeCycle | None
    """The cycle from the literature, if there is one."""


def shuffled(name: str, seed: int = 2026) -> Shuffled:
    code = CODES[name][0]()
    rng = np.random.default_rng(seed)
    x, z, columns = (rng.permutation(size) for size in (code.hx.shape[0], *code.hz.shape))
    mixed = CSSCode(code.hx[x][:, columns], code.hz[z][:, columns], name=name)
    if name.startswith("surface"):
        cycle = surface_by_hand(round(code.n**0.5))
    elif has_published_cycle(code):
        gates = Gates(code)
        cycle = cycle_from_steps(gates, *reference_steps(gates))
    else:
        return Shuffled(mixed, None)
    place = np.argsort(columns).tolist()
    x_steps, z_steps = (
        [{place[qubit]: step for qubit, step in rows[row].items()} for row in order]
        for rows, order in ((cycle.x_steps, x), (cycle.z_steps, z))
    )
    return Shuffled(mixed, SyndromeCycle(mixed, x_steps, z_steps))


def surface_by_hand(distance: int) -> SyndromeCycle:
    """The usual cycle of `rotated_code`, whose hooks lie across the logical operators."""
    x_steps, z_steps = (
        [
            {qubit: step for step, qubit in enumerate(check.qubits) if qubit is not None}
            for check in plaquettes(distance, distance)
            if check.basis == basis
        ]
        for basis in "XZ"
    )
    return SyndromeCycle(rotated_code(distance, distance), x_steps, z_steps)

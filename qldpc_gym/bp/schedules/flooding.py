"""One flooding iteration: all checks, then all nodes.

A check's t for an edge is the product of the edges before it and of those after, which needs no
division and so no fallback.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph, Layout
from qldpc_gym.bp.kernels.update import update_node
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.blocks import products_of_other_rows
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.pointers import aligned_zeros, as_rows, block_dtype, gather, scatter

_LARGEST_UNROLLED_CHECK = 8


class Flooding(NamedTuple):
    padding: Array
    """The slots that hold no edge."""
    padding_count: int
    signs: Array
    """(-1)^syndrome in each lane: what a product starts from."""
    check_block: Array | None
    """If all checks have one small degree, a block with that many rows, for its shape."""
    before: Array
    """Otherwise, scratch for one check's partial products."""


def new_flooding(graph: Graph, layout: Layout) -> Flooding:
    padding = np.flatnonzero(graph.reads == graph.checks).astype(np.uint32)
    degrees = np.diff(graph.check_start)
    widest, one_row = int(degrees.max(initial=0)), block_dtype(1, layout.lanes)
    regular = 0 < widest <= _LARGEST_UNROLLED_CHECK and (degrees == widest).all()
    return Flooding(
        padding=padding,
        padding_count=len(padding),
        signs=aligned_zeros((graph.checks,), one_row),
        check_block=np.zeros(1, block_dtype(widest, layout.lanes)) if regular else None,
        before=aligned_zeros((widest,), one_row),
    )


@inline
def flood(flooding: Flooding, graph: Graph, frame: BPState) -> None:
    messages = as_rows(frame.message)
    for index in range(flooding.padding_count):
        messages[flooding.padding[index]] = 0.0
    for check in range(graph.checks):
        _update_check(flooding.check_block, flooding, graph, messages, check)
    for node in range(graph.nodes):
        update_node(graph, frame, node, True)


def _update_check(
    block: Any, flooding: Flooding, graph: Graph, messages: Array, check: int
) -> None:
    """Replace the x of each of a check's edges by its t."""
    raise NotImplementedError


@variant(_update_check, object)
def _in_registers(
    block: Any, flooding: Flooding, graph: Graph, messages: Array, check: int
) -> None:
    x = gather(messages, graph.check_slot, check, block[0])
    scatter(messages, graph.check_slot, check, products_of_other_rows(x, flooding.signs[check]))


@variant(_update_check, None)
def _by_loops(block: None, flooding: Flooding, graph: Graph, messages: Array, check: int) -> None:
    first, last = signed(graph.check_start[check]), graph.check_start[check + 1] - 1
    if first > last:
        return
    product = flooding.signs[check]
    for edge in range(first, last):
        flooding.before[edge - first] = product
        product = product * messages[graph.check_slot[edge]]
    slot = graph.check_slot[last]
    messages[slot], after = product, messages[slot]
    for edge in range(last - 1, first - 1, -1):
        slot = graph.check_slot[edge]
        messages[slot], after = flooding.before[edge - first] * after, after * messages[slot]

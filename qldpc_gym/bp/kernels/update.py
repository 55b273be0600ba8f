"""The node update of sections II-D and V-B, for every schedule, environment and trainer.

It is the paper's rule with no tanh, atanh, exp or log. An edge holds x = tanh(m / 2). If t is
the signed product of a check's other edges, the check's message 2 atanh(t) is the likelihood
pair (1 + t, 1 - t), and a sum of LLRs is a product of such pairs.

The arithmetic is on blocks (see `jit.blocks`), so it covers all of a node's edges at once, and
all the frames that are decoded side by side.
"""

from typing import Any

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.blocks import Block, greater, magnitude, maximum, minimum, product_of_rows
from qldpc_gym.jit.compile import inline, outline, rarely_runs, variant
from qldpc_gym.jit.pointers import gather, lanes_of, numbers, rows_of, scatter

SIDE_SHIFT = 32
"""In the flips that `update_node` returns, those of the node's second column start here."""

_FLOOR = 1e-120


@inline
def update_node(graph: Graph, frame: BPState, node: int, flooding: bool) -> int:
    """Update a node's messages, belief and decision. Return a bit for each lane that flipped.

    With `flooding`, the caller has already replaced each edge's x by its t. Otherwise t comes from
    the cached check products, which are kept up to date.
    """
    if len(graph.sides) == 1:
        prior_zero, prior_one = frame.prior[2 * node], frame.prior[2 * node + 1]
        zero, one = hear(graph, frame, node, flooding)
        zero, one = prior_zero * zero, prior_one * one
        speak(graph, frame, node, zero, one, flooding)
        _keep(frame.belief, 2 * node, zero, one)
        return _decide(frame, node, greater(one, zero))

    # Quaternary: the paper's kappa * Phi is the joint prior times the two sides' likelihoods.
    z_column = node + graph.nodes
    x0, x1 = hear(graph, frame, node, flooding)
    z0, z1 = hear(graph, frame, z_column, flooding)
    i, x = frame.prior[4 * node] * x0 * z0, frame.prior[4 * node + 1] * x1 * z0
    z, y = frame.prior[4 * node + 2] * x0 * z1, frame.prior[4 * node + 3] * x1 * z1
    speak(graph, frame, node, i + z, x + y, flooding)
    speak(graph, frame, z_column, i + x, z + y, flooding)
    _keep(frame.belief, 4 * node, i, x)
    _keep(frame.belief, 4 * node + 2, z, y)
    z_bit = greater(maximum(y, z), maximum(i, x))  # the argmax, with ties in the order I, X, Y, Z
    x_bit = (z_bit & ~greater(z, y)) | (~z_bit & greater(x, i))
    return _decide(frame, node, x_bit) | _decide(frame, z_column, z_bit) << SIDE_SHIFT


@inline
def hear(graph: Graph, frame: BPState, column: int, flooding: bool) -> tuple[Block, Block]:
    """Step 1: the likelihoods of 0 and 1 that a column's checks send it, multiplied together."""
    first, stop = blocks_of(graph.first_block, column)
    t = frame.message[first] if flooding else divide_out(graph, frame, first)
    zero, one = product_of_rows(1.0 + t), product_of_rows(1.0 - t)
    for block in range(first + 1, stop):
        t = frame.message[block] if flooding else divide_out(graph, frame, block)
        zero, one = zero * product_of_rows(1.0 + t), one * product_of_rows(1.0 - t)
        scale = 1.0 / (zero + one)  # many edges would underflow both
        zero, one = zero * scale, one * scale
    if stop > first + 1:  # a prior of 0 or 1 must not meet a likelihood of 0
        zero, one = maximum(zero, _FLOOR), maximum(one, _FLOOR)
    return zero, one


@inline
def speak(
    graph: Graph, frame: BPState, column: int, zero: Block, one: Block, flooding: bool
) -> None:
    """Step 3: send each check the belief (zero, one) without that check's own message."""
    first, stop = blocks_of(graph.first_block, column)
    for block in range(first, stop):
        t = frame.message[block]
        u, v = zero * (1.0 - t), one * (1.0 + t)  # zero / (1 + t) and one / (1 - t), rescaled
        message = clip((u - v) / (u + v), graph.limit)
        frame.message[block] = message
        if not flooding:
            scatter(frame.product, graph.writes, block, t * message)


@inline
def clip(block: Block, limit: float) -> Block:
    """NaN, as from the ratio of two impossible values, goes to the low end."""
    return minimum(maximum(block, -limit), limit)


@inline
def _decide(frame: BPState, column: int, decision: int) -> int:
    """Step 4: store the hard decision, and return the lanes in which it changed."""
    flips: int = frame.decision[column] ^ decision
    frame.decision[column] = decision
    return flips


@inline
def divide_out(graph: Graph, frame: BPState, block: int) -> Block:
    """Section IV-C: t is the cached product over the edge's own x, whose place it takes."""
    own = frame.message[block]
    product = gather(frame.product, graph.reads, block, own)
    t = clip(product / own, graph.limit)  # rounding in the cache must not take t past 1
    if greater(graph.tiny, magnitude(product * own)):
        _multiply_out(graph, frame, block)
        t = frame.message[block]
    frame.message[block] = t
    return t


@outline
def _multiply_out(graph: Graph, frame: BPState, block: int) -> None:
    """Section IV-C's fallback: t by a loop over the other edges, where the quotient is unsafe.

    Testing the product as well as the edge also repairs a product that has underflowed.
    """
    rarely_runs()
    width, lanes = rows_of(frame.message), lanes_of(frame.message)
    messages, products = numbers(frame.message), numbers(frame.product)
    for slot in range(block * width, (block + 1) * width):
        check = graph.reads[slot]
        for lane in range(lanes):
            own, product = messages[slot * lanes + lane], products[check * lanes + lane]
            if abs(product * own) >= graph.tiny:
                t = max(min(product / own, graph.limit), -graph.limit)
            elif check == graph.checks:
                t = 0.0
            else:
                t = product_of_others(graph, frame, slot, lane)
            messages[slot * lanes + lane] = t


def product_of_others(graph: Any, frame: Any, slot: int, lane: int) -> float:
    """The signed product of the messages to a slot's check, without the slot's own."""
    raise NotImplementedError


@variant(product_of_others, Graph)
def _of_all_edges(graph: Graph, frame: BPState, slot: int, lane: int) -> float:
    check, lanes, messages = graph.reads[slot], lanes_of(frame.message), numbers(frame.message)
    t: float = graph.check_scale[check] * (1 - 2 * (frame.syndrome[check] >> lane & 1))
    for edge in range(graph.check_start[check], graph.check_start[check + 1]):
        if graph.check_slot[edge] != slot:
            t *= messages[graph.check_slot[edge] * lanes + lane]
    return t


def blocks_of(first_block: Array | None, column: int) -> tuple[int, int]:
    """The range of a column's blocks."""
    raise NotImplementedError


@variant(blocks_of, None)
def _one_block(first_block: None, column: int) -> tuple[int, int]:
    return signed(column), column + 1


@variant(blocks_of, object)
def _several_blocks(first_block: Array, column: int) -> tuple[int, int]:
    return signed(first_block[column]), signed(first_block[column + 1])


def _keep(belief: Array | None, index: int, first: Block, second: Block) -> None:
    """Step 2's result, stored only for those who read it."""
    raise NotImplementedError


@variant(_keep, None)
def _keep_nothing(belief: None, index: int, first: Block, second: Block) -> None:
    pass


@variant(_keep, object)
def _keep_pair(belief: Any, index: int, first: Block, second: Block) -> None:
    belief[index], belief[index + 1] = first, second

"""Memory: a node's prior LLR becomes (1 - g) times the channel's plus g times its last belief.

Under Pauli noise the same holds for the log ratio of each Pauli to the identity.
"""

from typing import Any, NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.bp.kernels.update import clip
from qldpc_gym.jit.blocks import Block, exp2, log2
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.random import uniform


class Memory(NamedTuple):
    """Row i of each array belongs to copy i."""

    strength: Array
    """Each node's g."""
    anchor: Array
    """The channel's log2 ratio of each of a node's values to its first."""
    bounds: Array | None
    """In an environment, the lowest and highest g of each node, to draw from each episode."""
    prior_cap: float
    """The largest log2 ratio in a prior, which keeps products of priors and messages in range."""
    belief_cap: float
    """The largest log2 ratio of a belief that is remembered."""


@inline
def mix_prior(memory: Memory, graph: Graph, frame: BPState, node: int, strength: Block) -> None:
    first = 2 * len(graph.sides) * node
    base = log2(frame.belief[first])
    frame.prior[first] = 1.0
    for index in range(first + 1, first + 2 * len(graph.sides)):
        anchor, belief = memory.anchor[index], log2(frame.belief[index]) - base
        mixed = anchor + strength * (clip(belief, memory.belief_cap) - anchor)
        frame.prior[index] = exp2(clip(mixed, memory.prior_cap))


@inline
def set_anchors(memory: Memory, graph: Graph, frame: BPState) -> None:
    """Take the frame's priors as the channel's."""
    values = 2 * len(graph.sides)
    for index in range(values * graph.nodes):
        ratio = log2(frame.prior[index]) - log2(frame.prior[index - index % values])
        memory.anchor[index] = clip(ratio, memory.prior_cap)


def start_memory(memory: Any, graph: Graph, frame: BPState, stream: Array) -> None:
    """Begin an episode whose frame holds the channel's priors."""
    raise NotImplementedError


def remember(memory: Any, graph: Graph, frame: BPState, node: int) -> None:
    """Set the prior for a node's next update, just after this one."""
    raise NotImplementedError


@variant(start_memory, None)
def _no_start(memory: None, graph: Graph, frame: BPState, stream: Array) -> None:
    pass


@variant(start_memory, Memory)
def _start(memory: Any, graph: Graph, frame: BPState, stream: Array) -> None:
    set_anchors(memory, graph, frame)
    for node in range(graph.nodes):
        low, high = memory.bounds[2 * node], memory.bounds[2 * node + 1]
        memory.strength[node] = low + (high - low) * uniform(stream)


@variant(remember, None)
def _forget(memory: None, graph: Graph, frame: BPState, node: int) -> None:
    pass


@variant(remember, Memory)
def _remember(memory: Memory, graph: Graph, frame: BPState, node: int) -> None:
    mix_prior(memory, graph, frame, node, memory.strength[node])

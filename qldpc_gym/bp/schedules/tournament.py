"""The remaining set under scores that change: the paper's max-heap, with a leaf for each node.

A tree is an array of 2 * leaves integer keys, with the largest at place 1.
"""

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import larger
from qldpc_gym.jit.compile import inline

ABSENT = -(2**63)


def leaves_for(nodes: int) -> int:
    return 1 << (nodes - 1).bit_length()


@inline
def set_key(tree: Array, leaves: int, node: int, key: int) -> None:
    index = leaves + node
    tree[index] = key
    while index > 1:
        key = larger(key, tree[index ^ 1])
        index >>= 1
        tree[index] = key


@inline
def play_all(tree: Array, leaves: int) -> None:
    """Fill in the tree above its leaves."""
    for parent in range(leaves - 1, 0, -1):
        tree[parent] = larger(tree[2 * parent], tree[2 * parent + 1])


@inline
def sortable(bits: int) -> int:
    """Map a float32's bits to an integer in the same order, and back."""
    return bits ^ (bits >> 31 & 0x7FFFFFFF)

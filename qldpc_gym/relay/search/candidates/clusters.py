"""Disjoint sets of nodes, by union and find."""

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.state import Clusters


@outline
def cluster_by_checks(plan: Plan, clusters: Clusters, nodes: Array, count: int) -> int:
    """Join the nodes that share a check, and return how many times that was the case."""
    start, checks, owner, shared = plan.node_checks.start, plan.node_checks.item, clusters.owner, 0
    for index in range(count):
        clusters.parent[index] = clusters.ring[index] = index
        for edge in range(start[nodes[index]], start[nodes[index] + 1]):
            if owner[checks[edge]]:
                join(clusters, index, owner[checks[edge]] - 1)
                shared += 1
            owner[checks[edge]] = index + 1
    for index in range(count):
        for edge in range(start[nodes[index]], start[nodes[index] + 1]):
            owner[checks[edge]] = 0
    return shared


@inline
def find(clusters: Clusters, index: int) -> int:
    parent = clusters.parent
    while parent[index] != index:
        parent[index] = parent[parent[index]]
        index = parent[index]
    return index


@inline
def join(clusters: Clusters, first: int, second: int) -> bool:
    """Whether they were apart. The root of the second is the root of both."""
    first, second, ring = find(clusters, first), find(clusters, second), clusters.ring
    if first == second:
        return False
    clusters.parent[first] = second
    ring[first], ring[second] = ring[second], ring[first]
    return True


@inline
def list_members(clusters: Clusters, nodes: Array, root: int) -> int:
    """Put a set's nodes in `members`, and return their number."""
    clusters.members[0], size, index = nodes[root], 1, clusters.ring[root]
    while index != root:
        clusters.members[size], index = nodes[index], clusters.ring[index]
        size += 1
    return size

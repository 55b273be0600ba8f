"""How the best correction takes the better parts of a candidate.

Where they differ, the nodes fall into clusters that share no check. Each is flipped on its own if
that satisfies more checks or lowers the cost, so no candidate has to be right everywhere at once. A
cluster is judged on all the checks that it flips, and on the cost of both sides together.
"""

from typing import NamedTuple

from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import copy
from qldpc_gym.relay.search.candidates.best import (
    add_partners,
    end_candidate,
    flip,
    joint_cost,
    note,
)
from qldpc_gym.relay.search.candidates.clusters import cluster_by_checks, find, join, list_members
from qldpc_gym.relay.search.graph.odds import IMPOSSIBLE_COST
from qldpc_gym.relay.search.graph.plan import CHAINS, Plan
from qldpc_gym.relay.search.state import Layer, Progress, Search

_WORTH = 1e-6
"""A smaller gain is rounding."""

COMPLETION, NO_VOTE, REPAIR = range(CHAINS, CHAINS + 3)
"""The voters after the chains. Only a repair may add a node whose prior is 0."""

_SETTLED, _REFUSED, _JOINED = range(3)


class Verdict(NamedTuple):
    taken: bool
    by_cost: bool
    """False if the count of unsatisfied checks decided."""
    rise: float


@outline
def offer(plan: Plan, search: Search, voter: int) -> None:
    """End the candidate, and keep what is better in it. If it dissents, set the bit `voter`."""
    clusters, nodes, links = search.clusters, search.candidate.nodes, plan.links
    count, refusals = end_candidate(plan, search), 0
    search.progress[0].work += 2 * count
    cluster_by_checks(plan, clusters, nodes, count)
    for root in range(count):
        if clusters.parent[root] == root:
            refused = _try(plan, search, root, voter)
            clusters.mark[root] = _REFUSED if refused else _SETTLED
            refusals += refused
    if refusals < 2:
        return
    # Clusters that lose alone may win together, where links join them across the sides.
    for index in range(count):
        if clusters.mark[find(clusters, index)] != _SETTLED:
            node = nodes[index]
            clusters.number[node] = index + 1
            for end in range(links.start[node], links.start[node + 1]):
                far = links.item[end]
                alike = (
                    clusters.number[far] and search.best.flipped[far] == search.best.flipped[node]
                )
                if alike and join(clusters, index, clusters.number[far] - 1):
                    clusters.mark[find(clusters, index)] = _JOINED
    for root in range(count):
        clusters.number[nodes[root]] = 0
        if clusters.parent[root] == root and clusters.mark[root] == _JOINED:
            _try(plan, search, root, voter)


@outline
def offer_whole(plan: Plan, search: Search) -> None:
    """End the candidate, and take all of it if that is better."""
    size = end_candidate(plan, search)
    copy(search.clusters.members, search.candidate.nodes, size)
    _keep_evidence(plan, search, size, _judge(plan, search, size), NO_VOTE)


@outline
def _try(plan: Plan, search: Search, root: int, voter: int) -> bool:
    """Judge a cluster and keep the evidence. Return whether only its cost spoke against it."""
    size = list_members(search.clusters, search.candidate.nodes, root)
    if voter != REPAIR and _adds_impossible(search, size):
        return False
    verdict = _judge(plan, search, size)
    if verdict.by_cost:
        _keep_evidence(plan, search, size, verdict, voter)
    return verdict.by_cost and not verdict.taken


@inline
def _adds_impossible(search: Search, size: int) -> bool:
    added = 0
    for index in range(size if search.odds.channel[0].impossible else 0):
        node = search.clusters.members[index]
        if search.odds.marginal_cost[node] > IMPOSSIBLE_COST:
            added += -1 if search.best.flipped[node] else 1
    return added > 0


@inline
def _judge(plan: Plan, search: Search, size: int) -> Verdict:
    """Flip the members if that is better."""
    members, rise = search.clusters.members, 0.0
    change = _flip_all(plan, search, size)
    if change == 0:
        reach = add_partners(plan, search.best, members, size)
        rise = joint_cost(plan, search, members, reach)
        _flip_all(plan, search, size)
        rise -= joint_cost(plan, search, members, reach)
    taken = change < 0 or rise < -_WORTH
    if change > 0 or (change == 0 and taken):
        _flip_all(plan, search, size)
    if taken:
        for index in range(size):
            note(plan, search.best, members[index])
    return Verdict(taken, change == 0, rise)


@outline
def _flip_all(plan: Plan, search: Search, size: int) -> int:
    change = 0
    for index in range(size):
        change += flip(plan, search.best, search.clusters.members[index])
    return change


@inline
def _keep_evidence(plan: Plan, search: Search, size: int, verdict: Verdict, voter: int) -> None:
    progress: Progress = search.progress[0]
    signature, unsatisfied, first, last = 0, 0, plan.layers, 0
    for index in range(size):
        node = search.clusters.members[index]
        signature ^= plan.signature[node]
        if plan.judged[plan.side[node]]:
            for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
                check = plan.node_checks.item[edge]
                unsatisfied |= search.best.residual[check]
                first = min(first, plan.check_layer[check])
                last = max(last, plan.check_layer[check])
    is_rival = signature != 0 and not unsatisfied
    if is_rival and (verdict.taken or verdict.rise < progress.closest_rise):
        progress.closest_rise, search.best.sizes[0].closest = abs(verdict.rise), size
        copy(search.candidate.closest, search.clusters.members, size)
    if is_rival and not verdict.taken and verdict.rise < progress.newest_rise:
        progress.newest_rise, search.best.sizes[0].newest = verdict.rise, size
        copy(search.candidate.newest, search.clusters.members, size)
    for number in range(first, last + 1):
        layer: Layer = search.layers[number]
        if verdict.taken:
            layer.improved_at = layer.legs
        if is_rival and verdict.taken:  # those who voted before did so for the other class
            layer.votes, layer.dissent, layer.gap = 0, (1 << voter) - 1, -verdict.rise
            layer.changes, layer.changed_at = layer.changes + 1, layer.legs
        elif is_rival:
            layer.dissent |= 1 << voter
            layer.gap = min(layer.gap, max(verdict.rise, 0.0))

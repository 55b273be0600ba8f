"""What a stop policy sees: a few numbers about a region's answer, the same on every graph.

A wrong answer has about half of some logical error among its faults. So the costs of the faults
that lie close together are given as shares of the cost of the shortest logical error.
"""

import math
from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import count_bits
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import numbers
from qldpc_gym.policies.observations import COUNT, StopFeatures
from qldpc_gym.relay.search.candidates.best import cost_in_candidate, list_window
from qldpc_gym.relay.search.candidates.clusters import cluster_by_checks, find, join
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, CHAINS, Plan
from qldpc_gym.relay.search.regions import age, logical_of
from qldpc_gym.relay.search.state import Channel, Layer, Progress, Search

_IMPOSSIBLE_COST = 50.0
_LEAST_COST = 0.1


class Tally(NamedTuple):
    """The evidence on a region: the worst of that on its layers with events."""

    votes: float
    solutions: float
    against: float
    gap: float
    solved: int
    sweeps: int
    changes: int
    changed_at: int
    improved_at: int


class Shape(NamedTuple):
    """The faults on the sides with observables, and the costs of some groups of them."""

    faults: int
    cancelled: int
    """The checks that they share."""
    cost: float
    dearest_fault: float
    cluster: float
    second_cluster: float
    """The costliest sets that are joined by shared checks."""
    neighbourhood: float
    """The costliest fault with those that one other node ties it to."""
    crowd: float
    """The costliest set that is joined by such ties."""


@outline
def tally(search: Search) -> Tally:
    progress: Progress = search.progress[0]
    votes, solutions, gap, against = math.inf, math.inf, math.inf, 0.0
    solved, sweeps, changes, changed_at, improved_at = ALL_CHAINS, 0, 0, 0, 0
    for number in range(progress.core_first, progress.core_stop):
        layer: Layer = search.layers[number]
        gap, changes = min(gap, layer.gap), max(changes, layer.changes)
        changed_at = max(changed_at, layer.changed_at)
        improved_at = max(improved_at, layer.improved_at)
        if layer.events:
            votes, solutions = min(votes, layer.votes), min(solutions, layer.solutions)
            against = max(against, layer.solutions - layer.votes)
            solved, sweeps = solved & layer.fresh, max(sweeps, layer.sweeps)
    if votes == math.inf:
        votes = solutions = 0.0
    solved = count_bits(solved) * (age(search) > 0)
    return Tally(votes, solutions, against, gap, solved, sweeps, changes, changed_at, improved_at)


@outline
def read_stop_features(plan: Plan, search: Search) -> bool:
    """Write them to `Search.stop_features`. Return whether the priors allow the answer."""
    progress: Progress = search.progress[0]
    channel: Channel = search.odds.channel[0]
    seen, shape, legs = tally(search), _shape(plan, search), age(search)
    class_gap = progress.class_gap if progress.class_gap < math.inf else seen.gap
    logical, length = max(logical_of(search).cost, _LEAST_COST), logical_of(search).length
    nodes = plan.first_node[progress.core_stop] - plan.first_node[progress.core_first]
    window = plan.first_node[progress.window_stop] - plan.first_node[progress.window_first]
    expected = channel.faults * window / max(plan.nodes, 1)
    stop_features = StopFeatures(
        legs=_count(legs, 1000),
        votes=_count(seen.votes, 200),
        against=_count(seen.against, 200),
        solved=2 * seen.solved / CHAINS - 1,
        sweeps=_count(seen.sweeps, 16),
        gap=min(seen.gap / 20, 2) - 1,
        class_gap=1 - 2 * math.exp(-class_gap / 4),
        calm=_count(legs - seen.improved_at, 200),
        steady=_count(legs - seen.changed_at, 200),
        changes=_count(seen.changes, 16),
        matched=2.0 * progress.is_matched - 1,
        doubt=_doubt(search, search.chains.doubt),
        early_doubt=_doubt(search, search.chains.early_doubt),
        faults=_count(shape.faults, 500),
        surprise=(shape.faults - expected) / math.sqrt(expected + 1) / 6,
        cancelled=_share(shape.cancelled / max(shape.faults, 1)),
        cost=_share(shape.cost / logical),
        dearest_fault=_share(shape.dearest_fault / logical),
        cluster=_share(shape.cluster / logical),
        second_cluster=_share(shape.second_cluster / logical),
        neighbourhood=_share(shape.neighbourhood / logical),
        crowd=_share(shape.crowd / logical),
        distance=_count(length, 48),
        typical_cost=logical / length / 5 - 1,
        noise=math.log10(channel.noise) / 2 + 1,
        degree=plan.node_checks.start[plan.nodes] / max(plan.nodes, 1) / 2 - 1.5,
        size=_count(nodes, 50_000),
    )
    out = numbers(search.stop_features)
    for index in range(COUNT):
        out[index] = min(max(stop_features[index], -1.0), 1.0)
    return shape.dearest_fault < _IMPOSSIBLE_COST


@inline
def _count(value: float, most: int) -> float:
    return 2 * math.log(1 + max(value, 0)) / math.log(1 + most) - 1


@inline
def _share(ratio: float) -> float:
    """0 at one half, where an answer begins to be in doubt."""
    return (max(ratio, 0) - 0.5) / (max(ratio, 0) + 0.5)


@inline
def _doubt(search: Search, sums: Array) -> float:
    progress: Progress = search.progress[0]
    total = 0.0
    if age(search):
        for index in range(progress.core_first * CHAINS, progress.core_stop * CHAINS):
            total += numbers(sums)[index]
    return _count(total * (100 / CHAINS), 10_000)


@outline
def _shape(plan: Plan, search: Search) -> Shape:
    clusters, faults = search.clusters, search.best.faults
    sides = (plan.judged[0] & 1) | (plan.judged[1] & 2)
    count = list_window(plan, search, sides)
    total = highest = neighbourhood = 0.0
    for index in range(count):
        cost = max(cost_in_candidate(plan, search, faults[index]), 0.0)
        clusters.own_cost[index] = clusters.near_cost[index] = cost
        total, highest = total + cost, max(highest, cost)
    cancelled = cluster_by_checks(plan, clusters, faults, count)
    cluster, second = _costliest_sets(search, count)
    _tie_neighbours(plan, search, count)
    for index in range(count):
        neighbourhood = max(neighbourhood, clusters.near_cost[index])
    crowd = _costliest_sets(search, count)[0]
    return Shape(count, cancelled, total, highest, cluster, second, neighbourhood, crowd)


@outline
def _costliest_sets(search: Search, count: int) -> tuple[float, float]:
    clusters, first, second = search.clusters, 0.0, 0.0
    for index in range(count):
        clusters.cost[index] = 0
    for index in range(count):
        clusters.cost[find(clusters, index)] += clusters.own_cost[index]
    for index in range(count):
        cost = clusters.cost[index]
        first, second = max(first, cost), max(second, min(first, cost))
    return first, second


@inline
def _tie_neighbours(plan: Plan, search: Search, count: int) -> None:
    """Each fault stamps the nodes on its checks, and so meets the last fault to have done so."""
    clusters, seen, nodes = search.clusters, search.best.seen, plan.check_nodes.item
    base = search.best.sizes[0].stamp + 1
    search.best.sizes[0].stamp += count
    for index in range(count):
        fault, clusters.mark[index] = search.best.faults[index], index
        for edge in range(plan.node_checks.start[fault], plan.node_checks.start[fault + 1]):
            check = plan.node_checks.item[edge]
            for far in range(plan.check_nodes.start[check], plan.check_nodes.start[check + 1]):
                other, seen[nodes[far]] = seen[nodes[far]] - base, base + index
                if other >= 0 and clusters.mark[other] != index:
                    clusters.mark[other] = index
                    clusters.near_cost[index] += clusters.own_cost[other]
                    clusters.near_cost[other] += clusters.own_cost[index]
                    join(clusters, index, other)

"""An estimate of a graph's distance: the shortest logical error that a few eliminations find."""

import numpy as np

from qldpc_gym.jit.compile import Array, inline, kernel
from qldpc_gym.jit.pointers import copy, row, view
from qldpc_gym.jit.records import refer
from qldpc_gym.kernels.legs.best import end_trial, toggle_all
from qldpc_gym.kernels.legs.elimination import explore, new_guide
from qldpc_gym.kernels.legs.plan import Plan, with_regions
from qldpc_gym.kernels.legs.rules import Rules
from qldpc_gym.kernels.legs.state import Search, Sizes, new_search

_FEWEST_SEEDS, _SEEDS = 12, 48
_ENOUGH_WORK = 4e6
"""About a tenth of a second, after which only the fewest seeds are tried."""
_LIGHTENINGS = 6
_FIRST_BUDGET = 64
_MOST_NODES = 8192
"""In one elimination. A graph whose logical errors need more has a large distance."""
_LARGE = 32

_RULES = Rules(hop=2.0, jitter=4.0)


def measured(plan: Plan) -> Plan:
    """The plan with its distance and its regions."""
    search, logical = new_search(plan, 0), np.flatnonzero(plan.signature)
    search.odds.cost[:] = 1
    search.awake.belief[:] = np.diff(plan.node_checks.start)
    seeds = np.random.default_rng(0).permutation(logical)[:_SEEDS].astype(np.int32)
    found = np.array([_LARGE + plan.nodes, 0])
    _find_shortest(plan, _RULES, search, seeds, found)
    distance, span = found.tolist()
    return with_regions(plan, distance if span else _LARGE, span)


@kernel
def _find_shortest(
    plan_arrays: Plan, settings: Rules, searches: Search, seeds: Array, found: Array
) -> None:
    """`found` gets the length of the shortest, and the layers that it spans."""
    plan, rules, search = refer(view(plan_arrays)), refer(settings), refer(row(searches, 0))
    sizes: Sizes = search.best.sizes[0]
    budget = _FIRST_BUDGET
    for index in range(len(seeds)):
        if index >= _FEWEST_SEEDS and search.progress[0].work > _ENOUGH_WORK:
            return
        search.best.faults[0], sizes.rival = seeds[index], 0
        while True:
            guide = new_guide(search, search.chains.early, 0)
            explore(plan, rules, search, guide, search.best.faults, 1, budget, False)
            if sizes.rival or budget >= min(_MOST_NODES, plan.nodes):
                break
            budget *= 2
        if not sizes.rival and not found[1] and index:
            return
        count = sizes.rival
        for _ in range(_LIGHTENINGS if count else 0):
            count = _lighten(plan, rules, search, count)
        first, last = plan.layers, 0
        for member in range(count):
            layer = plan.node_layer[search.trial.rival[member]]
            first, last = min(first, layer), max(last, layer)
        if 0 < count < found[0]:
            found[0], found[1] = count, last - first + 1


@inline
def _lighten(plan: Plan, rules: Rules, search: Search, count: int) -> int:
    rival, guide = search.trial.rival, new_guide(search, search.chains.early, 0)
    toggle_all(plan, search, rival, count)
    explore(plan, rules, search, guide, rival, count, min(48 * count, _MOST_NODES), True)
    count = end_trial(plan, search)
    copy(rival, search.trial.nodes, count)
    return count

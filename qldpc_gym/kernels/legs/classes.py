"""Weigh the two likeliest classes whole, where their best corrections cost about the same.

Near threshold, the likeliest class is often not that of the likeliest error. The cycles that keep a
correction's class lead to its near equals, and their sum is the *entropy* of the class. The search
keeps the cheapest correction, and *leans* to the rival only while its answer is looked at.
"""

import math

from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import copy
from qldpc_gym.kernels.legs.best import cost_in_trial, flip, in_trial, note, toggle_all
from qldpc_gym.kernels.legs.elimination import Guide, explore, new_guide
from qldpc_gym.kernels.legs.offers import offer
from qldpc_gym.kernels.legs.plan import CHAINS, Plan
from qldpc_gym.kernels.legs.proposals import NO_VOTE
from qldpc_gym.kernels.legs.rules import Rules
from qldpc_gym.kernels.legs.state import Progress, Search
from qldpc_gym.kernels.legs.tableau import list_hand, take


@outline
def weigh_classes(plan: Plan, rules: Rules, search: Search) -> None:
    """Set `Progress.class_gap`, and lean to the closest rival if its class is the likelier."""
    progress: Progress = search.progress[0]
    progress.class_gap = math.inf
    seeds, count = search.trial.rival, search.best.sizes[0].closest
    if abs(progress.closest_rise) >= rules.weighed_gap or count > 3 * plan.distance:
        return
    guide = new_guide(search, search.chains.early, progress.legs % CHAINS)
    copy(seeds, search.trial.closest, count)
    own = _entropy(plan, rules, search, guide, count)
    toggle_all(plan, search, seeds, count)
    rival = _entropy(plan, rules, search, guide, count)
    progress.closest_rise = math.inf
    offer(plan, search, NO_VOTE)
    gap = progress.closest_rise + rules.entropy_weight * (own - rival)
    progress.class_gap = abs(gap)
    if gap < math.inf and (gap < 0) != progress.closest_taken:
        lean(plan, search)


@outline
def lean(plan: Plan, search: Search) -> None:
    """Go over to the closest rival, or come back."""
    search.progress[0].is_leaning ^= 1
    for index in range(search.best.sizes[0].closest):
        flip(plan, search.best, search.trial.closest[index])
        note(plan, search.best, search.trial.closest[index])


@outline
def _entropy(plan: Plan, rules: Rules, search: Search, guide: Guide, count: int) -> float:
    """Of the trial, over the cycles that replace one of its faults among the first `count` seeds.

    Cycles that replace the same fault exclude each other. So each fault keeps the chance that it
    is still there, as in `best.joint_cost`.
    """
    tableau, seeds, remaining = search.tableau, search.trial.rival, search.best.unpaired
    start, checks, is_seed = plan.node_checks.start, plan.node_checks.item, search.clusters.number
    cycles = explore(plan, rules, search, guide, seeds, count, rules.weighed_nodes * count, True)
    for index in range(count):
        is_seed[seeds[index]] = 1
    for row in range(1, tableau.height[0]):
        if not tableau.free[row >> 6] >> (row & 63) & 1:
            remaining[tableau.pivot[row]] = 1.0
    entropy = 0.0
    for index in range(cycles):
        node = search.growth.closing[index]
        take(tableau, checks, start[node], start[node + 1])
        size, signature = list_hand(tableau), plan.signature[node]
        rise, chance, replaces = 0.0, 1.0, False
        for member in range(size):
            row = tableau.holders[member]
            rise, signature = rise + tableau.rise[row], signature ^ tableau.signature[row]
            if in_trial(search, tableau.pivot[row]):
                chance = min(chance, remaining[tableau.pivot[row]])
                replaces |= is_seed[tableau.pivot[row]] != 0
        if replaces and not signature and not in_trial(search, node):
            ways = 1 + chance * math.exp(-max(rise + cost_in_trial(plan, search, node), 0.0))
            entropy += math.log(ways)
            _use_up(search, size, ways)
    for index in range(count):
        is_seed[seeds[index]] = 0
    return entropy


@inline
def _use_up(search: Search, size: int, ways: float) -> None:
    for member in range(size):
        search.best.unpaired[search.tableau.pivot[search.tableau.holders[member]]] /= ways

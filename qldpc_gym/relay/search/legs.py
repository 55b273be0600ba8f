"""The work around one leg on a region: the offers that follow from it, and its votes.

A chain that satisfies the checks around a layer, and is in the class of the best correction there,
casts a vote for it and starts afresh.
"""

import math

from qldpc_gym.jit.bits import count_bits, signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.random import random_word
from qldpc_gym.relay.search.candidates.heavy import challenge
from qldpc_gym.relay.search.candidates.lightest import offer_lightest
from qldpc_gym.relay.search.candidates.offers import COMPLETION
from qldpc_gym.relay.search.candidates.proposals import (
    complete_chain,
    offer_chains,
    offer_matchings,
    repair,
)
from qldpc_gym.relay.search.candidates.rivals import judge_closest, probe, pursue_newest
from qldpc_gym.relay.search.chains.awake import wake_at_hot_checks
from qldpc_gym.relay.search.chains.leg import begin_leg, run_leg
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, Plan
from qldpc_gym.relay.search.regions import age, choose_resting, is_solved, open_region
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Layer, Progress, Search


@outline
def prepare_leg(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Bring the chains to where the leg policy sees them."""
    progress: Progress = search.progress[0]
    level, renewed = _level(settings, search), 0 if progress.is_open else ALL_CHAINS
    choose_resting(plan, settings, search)
    if progress.is_open:
        wake_at_hot_checks(plan, settings, search, level, age(search) == 1)
    else:
        open_region(plan, settings, search, level)
    progress.salt = signed(random_word(search.stream))
    begin_leg(plan, search, renewed, ALL_CHAINS * (age(search) % settings.fresh_every == 0))


@inline
def _level(settings: SearchSettings, search: Search) -> float:
    return settings.wake if age(search) else settings.first_wake


@outline
def finish_leg(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """The first leg does only what a solution needs.

    A later one may be *thorough*: it completes a stuck chain and probes around the best. On a code
    that costs more than the leg, so it is done less often while the completions find other classes.
    """
    progress: Progress = search.progress[0]
    run_leg(plan, settings, search, _level(settings, search))
    solving, stuck = _begin_count(search)
    legs = age(search)
    progress.legs += 1
    progress.wait -= 1
    progress.work += 2 * search.awake.counts[0].places
    thorough = legs > 1 and progress.wait < 0
    progress.newest_rise = math.inf
    offer_chains(plan, search, ALL_CHAINS if thorough or not solving else solving)
    offer_matchings(plan, search, stuck != 0 or _any_dissent(search))
    completed = False
    if not is_solved(plan, search):
        repair(plan, settings, search)
    elif thorough and stuck and progress.is_open:
        completed = complete_chain(plan, settings, search, stuck)
    if thorough:
        pursue_newest(plan, settings, search)
        for _ in range(settings.probes):
            probe(plan, settings, search)
    agreed = _count_votes(settings, search, completed)
    if thorough:
        pause = 0 if agreed or not stuck else min(2 * progress.pause + 1, settings.longest_pause)
        progress.pause = progress.wait = pause


@outline
def review_answer(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Before each choice of the stop policy, look for what the chains tend to miss."""
    progress: Progress = search.progress[0]
    legs_work = progress.work - progress.other_work
    offer_lightest(plan, settings, search, False)
    is_contested = age(search) > 0 and challenge(plan, settings, search, legs_work)
    progress.other_work = progress.work - legs_work
    if is_contested or age(search) > 1:
        judge_closest(plan, settings, search)


@inline
def _begin_count(search: Search) -> tuple[int, int]:
    """Return the chains that solve some layer with events, and those that fail one."""
    progress: Progress = search.progress[0]
    solving = stuck = 0
    for number in range(progress.window_first, progress.window_stop):
        search.layers[number].dissent = 0
    for number in range(progress.core_first, progress.core_stop):
        layer: Layer = search.layers[number]
        layer.legs += 1
        if layer.events and not layer.rests:
            solving, stuck = solving | layer.fresh, stuck | ALL_CHAINS ^ layer.fresh
    return solving, stuck


@inline
def _any_dissent(search: Search) -> bool:
    dissent = 0
    for number in range(search.progress[0].core_first, search.progress[0].core_stop):
        dissent |= search.layers[number].dissent
    return dissent != 0


@inline
def _count_votes(settings: SearchSettings, search: Search, completed: bool) -> bool:
    """Return whether the completed chain cast any."""
    progress: Progress = search.progress[0]
    layers, agreed = search.layers, False
    for number in range(progress.core_first, progress.core_stop):
        layer: Layer = layers[number]
        if layer.rests:
            continue
        before = layers[max(number - 1, progress.window_first)]
        after = layers[min(number + 1, progress.window_stop - 1)]
        dissent = before.dissent | layer.dissent | after.dissent
        layer.solutions += count_bits(layer.fresh)
        layer.votes += count_bits(layer.fresh & ~dissent)
        if completed and not dissent >> COMPLETION & 1:
            layer.votes += settings.elimination_vote
            agreed = True
    return agreed

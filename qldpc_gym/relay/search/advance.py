"""The search on one shot: region by region, legs are run until the stop policy accepts.

It pauses wherever a policy outside the kernel has to act, so the decoder, the environments and
the trainers all run this one loop.
"""

import math
from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import lowest_bit, nonzero_bytes
from qldpc_gym.jit.compile import inline, kernel, outline
from qldpc_gym.jit.pointers import numbers, row, view
from qldpc_gym.jit.random import mix
from qldpc_gym.jit.records import refer
from qldpc_gym.policies.observations import COUNT
from qldpc_gym.relay.search.candidates.best import (
    excuse,
    flip,
    forget,
    list_faults,
    list_window,
    next_set,
    note,
)
from qldpc_gym.relay.search.candidates.exchanges import set_excesses
from qldpc_gym.relay.search.candidates.lightest import allow_mechanisms, offer_lightest
from qldpc_gym.relay.search.candidates.proposals import offer_matchings
from qldpc_gym.relay.search.chains.awake import sleep_all
from qldpc_gym.relay.search.chains.policy import LegNetwork, act, observe, take_actions
from qldpc_gym.relay.search.graph.logicals import find_logicals
from qldpc_gym.relay.search.graph.odds import (
    ERASED_COST,
    IMPOSSIBLE_COST,
    any_of,
    report,
    set_odds,
    set_rest,
    toggle,
)
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, Lists, Plan
from qldpc_gym.relay.search.legs import finish_leg, prepare_leg, review_answer
from qldpc_gym.relay.search.regions import WHOLE, age, choose_region, is_solved, logical_of
from qldpc_gym.relay.search.settings import MOST_LINK_SHARE, SearchSettings
from qldpc_gym.relay.search.state import Channel, Layer, Progress, Search
from qldpc_gym.relay.search.stop.decision import FROM_OUTSIDE, Stopper, goes_on, judge
from qldpc_gym.relay.search.stop.features import read_stop_features
from qldpc_gym.relay.search.stop.walks import settle

# What to do with a shot: take its odds alone; start it; go on with the action that it waited for.
SET_ODDS, START, RUN_LEG, ACCEPT, SEARCH_ON = range(5)

# What a search waits for.
NOTHING, FOR_LEG, FOR_STOP = range(3)

# The reasons to distrust an answer: it has an error whose prior is 0; the priors do not suit the
# split into sides; it has far more faults than the priors expect.
IMPOSSIBLE, LINKS_TOO_LIKELY, SURPRISING = 1, 2, 4

_STALLED = 1000
"""The sweeps of a first leg that found no solution."""


class Shots(NamedTuple):
    """One row a shot."""

    tasks: Array
    copies: Array
    """With one row, these two hold for every shot."""
    syndromes: Array
    odds: Array
    """With `presumed`, from `mechanisms.as_odds`. With no rows, the searches keep theirs."""
    presumed: Array
    guessed: Array
    guesses: Array
    """Solutions to improve on, as the problem's columns, and the sweeps that each took; 0 for none.
    There may be no rows."""


class Answer:
    """How a search stands when it ends or pauses."""

    waiting: int
    converged: int
    doubts: int
    """The reasons to distrust it, as a mask."""
    confidence: float
    legs: int
    sweeps: int
    updates: int
    work: float


class Answers(NamedTuple):
    """One row a shot."""

    records: Array
    effects: Array
    """Those of the best correction, unless the search waits for a leg. They must start at zero."""
    stop_features: Array
    """The last that were read. There may be no rows."""


class Job(NamedTuple):
    """What stays the same from shot to shot."""

    plan: Plan
    settings: SearchSettings
    network: LegNetwork
    stopper: Stopper
    effects: Lists
    """What each mechanism flips in an answer."""
    width: int


@kernel
def advance(job_arrays: Job, searches: Search, shots: Shots, answers: Answers) -> None:
    job = refer(view(job_arrays))
    for shot in range(len(answers.records)):
        search = refer(row(searches, shots.copies[min(shot, len(shots.copies) - 1)]))
        task = shots.tasks[min(shot, len(shots.tasks) - 1)]
        if len(shots.odds):
            _set_priors(job, search, row(shots.odds, shot), row(shots.presumed, shot))
        if task == SET_ODDS:
            continue
        if _gives_way(job.settings, search):
            view(answers.records)[shot].doubts = LINKS_TOO_LIKELY
            continue
        if task == START:
            _start(job.plan, job.settings, search, row(shots.syndromes, shot))
            if len(shots.guessed):
                _after_first_leg(job.plan, search, row(shots.guesses, shot), shots.guessed[shot])
        _run(job, search, task)
        _answer(job, search, view(answers.records)[shot], row(answers.effects, shot))
        for index in range(COUNT if len(answers.stop_features) else 0):
            row(answers.stop_features, shot)[index] = numbers(search.stop_features)[index]


@outline
def _set_priors(job: Job, search: Search, odds: Array, presumed: Array) -> None:
    forget(job.plan, search.best)
    sleep_all(job.plan, search)
    set_odds(job.plan, search, odds, presumed)
    if not _gives_way(job.settings, search):
        find_logicals(job.plan, job.settings, search)
        set_rest(job.plan, search)
        set_excesses(job.plan, job.settings, search)
        allow_mechanisms(job.plan, search, odds)


@inline
def _gives_way(settings: SearchSettings, search: Search) -> bool:
    return bool(settings.gives_way and search.odds.channel[0].link_share > MOST_LINK_SHARE)


@outline
def _run(job: Job, search: Search, task: int) -> None:
    """Go on until the search ends or has to wait."""
    plan, settings, stopper = job.plan, job.settings, job.stopper
    progress: Progress = search.progress[0]
    if task == RUN_LEG and progress.waiting == FOR_LEG:
        take_actions(search)
        _finish_leg(plan, settings, search)
    decided = task >= ACCEPT and progress.waiting == FOR_STOP
    while progress.region < plan.regions:
        # No policy can accept what is no solution, or search past the limit.
        more = age(search) < settings.legs
        if decided:
            more, decided = task == SEARCH_ON, False
        elif progress.region != WHOLE and (not more or _is_due(plan, search)):
            review_answer(plan, settings, search)
            is_possible = read_stop_features(plan, search)
            progress.is_impossible = not is_possible
            progress.next_stop = age(search) + max(int(settings.stride * age(search)), 1)
            more = more and not (is_possible and _is_all_erased(plan, search))
            if more and (is_possible or age(search) >= settings.legs_if_impossible):
                if stopper.kind == FROM_OUTSIDE:
                    progress.waiting = FOR_STOP
                    return
                more = goes_on(settings, stopper, search)
        if not more:
            if offer_lightest(plan, settings, search, True):
                read_stop_features(plan, search)
            _accept(stopper, search, settle(plan, settings, search))
            choose_region(plan, search, progress.region + 1)
            continue
        prepare_leg(plan, settings, search)
        if job.network.outside:
            observe(plan, settings, search)
            progress.waiting = FOR_LEG
            return
        act(plan, settings, search, job.network)
        _finish_leg(plan, settings, search)
    if progress.risk == 0:  # there were no events
        read_stop_features(plan, search)
        _accept(stopper, search, math.inf)
    progress.waiting = NOTHING


@inline
def _is_due(plan: Plan, search: Search) -> bool:
    return age(search) >= search.progress[0].next_stop and is_solved(plan, search)


@inline
def _is_all_erased(plan: Plan, search: Search) -> bool:
    """An answer that costs nothing cannot be improved."""
    count = list_window(plan, search, 3)
    for index in range(count):
        if search.odds.marginal_cost[search.best.faults[index]] > ERASED_COST or plan.exclusive:
            return False
    return count > 0


@inline
def _finish_leg(plan: Plan, settings: SearchSettings, search: Search) -> None:
    finish_leg(plan, settings, search)
    if search.progress[0].region == WHOLE:
        choose_region(plan, search, 0)


@inline
def _accept(stopper: Stopper, search: Search, most: float) -> None:
    """The log-odds against all other classes are at `most` those against the closest.

    Whatever the syndrome, they are also at most the cost of any logical error.
    """
    search.progress[0].was_impossible |= search.progress[0].is_impossible
    most = min(most, logical_of(search).cost)
    confidence = min(max(judge(stopper.confidence, search), -20.0), most, 100.0)
    search.progress[0].risk = any_of(search.progress[0].risk, math.exp(-confidence))


@outline
def _start(plan: Plan, settings: SearchSettings, search: Search, syndrome: Array) -> None:
    progress: Progress = search.progress[0]
    best, checks = search.best, plan.checks
    forget(plan, best)
    sleep_all(plan, search)
    for first in range(0, checks - 63, 64):
        ones = nonzero_bytes(syndrome, first)
        while ones:
            best.residual[plan.check_number[first + lowest_bit(ones)]] = 1
            ones &= ones - 1
    for check in range(checks & -64, checks):
        best.residual[plan.check_number[check]] = syndrome[check]
    for index in range(search.odds.channel[0].presumed):
        toggle(plan.mechanism_checks, search.odds.presumed[index], best.residual)
    progress.legs = progress.sweeps = progress.updates = progress.excused = progress.is_matched = 0
    progress.work = progress.first_work = progress.risk = 0.0
    progress.looks = progress.is_light = 0
    progress.is_impossible = progress.was_impossible = 0
    for number in range(plan.layers):
        layer: Layer = search.layers[number]
        layer.events = layer.legs = layer.sweeps = 0
        layer.changes = layer.changed_at = layer.improved_at = layer.dissent = layer.rests = 0
        layer.votes, layer.solutions, layer.gap, layer.fresh = 0.0, 0.0, math.inf, ALL_CHAINS
        search.chains.doubt[number] = search.chains.early_doubt[number] = 0.0
    # A shot's random choices are its own, and the same whenever it is decoded.
    state, events, check = mix(settings.seed, 0), 0, next_set(best.residual, 0, checks)
    while check < checks:
        best.syndrome[check] = 1
        if plan.check_nodes.start[check] == plan.check_nodes.start[check + 1]:
            excuse(search, check)
        else:
            search.layers[plan.check_layer[check]].events += 1
            state, events = mix(state, check), events + 1
        check = next_set(best.residual, check + 1, checks)
    search.stream[0] = state
    choose_region(plan, search, WHOLE if events and plan.regions > 1 else 0)


@outline
def _after_first_leg(plan: Plan, search: Search, guess: Array, sweeps: int) -> None:
    """Its solution, or a matching, is an answer before any leg of the search."""
    for layer in range(plan.layers):
        search.layers[layer].sweeps = sweeps if sweeps else _STALLED
    if sweeps:
        _take_guess(plan, search, guess)
    offer_matchings(plan, search, not sweeps)
    if next_set(search.best.residual, 0, plan.checks) == plan.checks:
        choose_region(plan, search, 0)


@inline
def _take_guess(plan: Plan, search: Search, guess: Array) -> None:
    for index in range(search.odds.channel[0].presumed):
        _flip_mechanism(plan, search, search.odds.presumed[index])
    columns = plan.guessed
    for first in range(0, columns - 63, 64):
        ones = nonzero_bytes(guess, first)
        while ones:
            _flip_mechanism(plan, search, first + lowest_bit(ones))
            ones &= ones - 1
    for column in range(columns & -64, columns):
        if guess[column]:
            _flip_mechanism(plan, search, column)


@inline
def _flip_mechanism(plan: Plan, search: Search, mechanism: int) -> None:
    for side in range(2):
        node = plan.parts[2 * mechanism + side]
        if node >= 0 and search.odds.marginal_cost[node] < IMPOSSIBLE_COST:
            flip(plan, search.best, node)
            note(plan, search.best, node)


@outline
def _answer(job: Job, search: Search, answer: Answer, effects: Array) -> None:
    plan = job.plan
    progress: Progress = search.progress[0]
    solved = next_set(search.best.residual, 0, plan.checks) == plan.checks and not progress.excused
    risk = any_of(progress.risk, search.odds.channel[0].unseen)
    answer.waiting, answer.converged = progress.waiting, solved
    answer.confidence = -math.log(risk) if solved and risk else -math.inf
    answer.legs, answer.sweeps = progress.legs, progress.sweeps
    answer.updates, answer.work = progress.updates, progress.work
    if progress.waiting != FOR_LEG:
        count = list_faults(plan, search.best, 0, plan.layers, 3)
        is_possible = report(plan, search, count, job.effects, effects)
        channel: Channel = search.odds.channel[0]
        answer.doubts = IMPOSSIBLE * (progress.was_impossible or not is_possible)
        answer.doubts |= LINKS_TOO_LIKELY * (channel.link_share > MOST_LINK_SHARE)
        answer.doubts |= SURPRISING * (count > 4 * channel.all_faults + 30)

"""The search on one frame: legs are run until every layer is settled.

A chain that satisfies the checks around a layer, and is in the class of the best correction there,
casts a vote for it and starts afresh. A lone solution of a hard frame is often a heavy, wrong one,
so a layer is settled only by several votes. Each leg covers the first unsettled layers alone, which
keeps the cost of a long circuit in proportion to its length.
"""

import math
from typing import NamedTuple

from qldpc_gym.jit.bits import count_bits, signed
from qldpc_gym.jit.compile import Array, inline, kernel, outline
from qldpc_gym.jit.pointers import row, view
from qldpc_gym.jit.random import random_word
from qldpc_gym.kernels.legs.best import offer
from qldpc_gym.kernels.legs.chains import begin_leg, residual_of, run_leg
from qldpc_gym.kernels.legs.elimination import eliminate
from qldpc_gym.kernels.legs.odds import report, set_odds, toggle
from qldpc_gym.kernels.legs.plan import ALL_CHAINS, CHAINS, Lists, Plan
from qldpc_gym.kernels.legs.policy import Network, observe
from qldpc_gym.kernels.legs.state import (
    CORE,
    CORE_STOP,
    COVERED,
    FIRST,
    LEGS,
    MARGIN,
    PAUSE,
    QUIET,
    REACH,
    READY,
    SALT,
    STOP,
    SWEEPS,
    UPDATES,
    WAIT,
    Rules,
    Search,
)
from qldpc_gym.kernels.schedules.sweeps import seed_from_syndrome

# What to do with each shot: all of its search; its start; one leg with the action that is set;
# nothing but take its odds.
DECODE, START, STEP, SET_ODDS = range(4)

_CLOSE_GAP = 12.0
_HISTORY_RATE = 0.25
_SOLUTIONS_A_VOTE = 8
"""Where solutions keep disagreeing, a layer is settled by this many times the votes needed."""


class Shots(NamedTuple):
    """One row a shot."""

    copies: Array
    syndromes: Array
    odds: Array
    """With `presumed`, from `mechanisms.as_odds`. With no rows, the searches keep theirs."""
    presumed: Array
    guessed: Array
    guesses: Array
    """Where `guessed`, a solution to improve on, as the problem's columns. There may be no rows."""


class Answers(NamedTuple):
    """One row a shot, written when its search ends. `effects` must start at zero."""

    effects: Array
    ended: Array
    converged: Array
    gap: Array
    sweeps: Array
    legs: Array
    updates: Array
    covered: Array
    """The nodes in range, summed over the legs."""


@kernel
def advance(
    plan_arrays: Plan,
    rules: Rules,
    network_arrays: Network,
    searches: Search,
    task: int,
    shots: Shots,
    effects: Lists,
    answers: Answers,
) -> None:
    """The one entry to the legs, for the decoder, the environment and the trainers."""
    plan, network = view(plan_arrays), view(network_arrays)
    for shot in range(len(shots.copies)):
        search = row(searches, shots.copies[shot])
        if len(shots.odds):
            set_odds(plan, search.odds, row(shots.odds, shot), row(shots.presumed, shot))
        if task == SET_ODDS:
            continue
        if task != STEP:
            _start(plan, rules, search, row(shots.syndromes, shot))
            if len(shots.guessed) and shots.guessed[shot]:
                _take_guess(plan, search, row(shots.guesses, shot))
        counters = search.counters
        acted = task == STEP and counters[CORE] < plan.layers
        while True:
            if acted:
                _step(plan, rules, search)
            _choose_layers(plan, search)
            if counters[CORE] == plan.layers:
                break
            begin_leg(plan, rules, search)
            acted = task == DECODE
            observe(plan, rules, search, network, acted)
            if not acted:
                break
        answers.ended[shot] = counters[CORE] == plan.layers
        solved, gap = True, math.inf
        for layer in range(plan.layers):
            solved, gap = solved and search.layers.solved[layer], min(gap, search.layers.gap[layer])
        answers.converged[shot], answers.gap[shot] = solved, gap
        answers.sweeps[shot], answers.legs[shot] = counters[SWEEPS], counters[LEGS]
        answers.updates[shot], answers.covered[shot] = counters[UPDATES], counters[COVERED]
        if answers.ended[shot]:
            report(plan, search.odds, search.best, view(effects), row(answers.effects, shot))


@outline
def _start(plan: Plan, rules: Rules, search: Search, syndrome: Array) -> None:
    graph, frame, chains, odds = plan.graph, search.frame, search.chains, search.odds
    best, layers, counters = search.best, search.layers, search.counters
    seed_from_syndrome(search.stream, rules.seed, graph, syndrome)
    for check in range(graph.checks):
        best.residual[check] = syndrome[plan.source_check[check]]
    for index in range(odds.presumed[0]):
        toggle(plan.mechanism_checks, odds.presumed[index + 1], best.residual)
    events = 0
    for check in range(graph.checks):
        frame.syndrome[check] = ALL_CHAINS * best.residual[check]
        events |= best.residual[check]
    for node in range(graph.nodes):
        best.flipped[node] = frame.decision[node] = chains.doubted[node] = 0
    for place in (LEGS, SWEEPS, UPDATES, COVERED, READY, QUIET, PAUSE):
        counters[place] = 0
    counters[WAIT] = rules.patience
    for layer in range(plan.layers):
        layers.votes[layer] = layers.solutions[layer] = layers.legs[layer] = 0
        layers.gap[layer], layers.fresh[layer] = math.inf, ALL_CHAINS
        layers.solved[layer] = layers.settled[layer] = not events
    frame.product[graph.checks] = graph.tiny**0.6  # what padding reads: see `Graph.reads`


@inline
def _take_guess(plan: Plan, search: Search, guess: Array) -> None:
    for index in range(search.odds.presumed[0]):
        _flip_mechanism(plan, search, search.odds.presumed[index + 1])
    # Under Pauli noise the first two thirds of the mechanisms are the problem's columns.
    for column in range(plan.mechanisms * 2 // 3 if plan.exclusive else plan.mechanisms):
        if guess[column]:
            _flip_mechanism(plan, search, column)


@inline
def _flip_mechanism(plan: Plan, search: Search, mechanism: int) -> None:
    toggle(plan.mechanism_checks, mechanism, search.best.residual)
    for side in range(2):
        if plan.parts[2 * mechanism + side] >= 0:
            search.best.flipped[plan.parts[2 * mechanism + side]] ^= 1


@outline
def _step(plan: Plan, rules: Rules, search: Search) -> None:
    """One leg, and what follows from it.

    A thorough leg also eliminates, and tries the parts of the chains that solved nothing. That
    costs more than the leg, so it is done less and less often while it finds other classes.
    """
    layers, counters = search.layers, search.counters
    age = layers.legs[counters[CORE]]
    run_leg(plan, rules, search)
    counters[LEGS] += 1
    counters[COVERED] += plan.first_node[counters[STOP]] - plan.first_node[counters[FIRST]]
    counters[WAIT] -= 1
    is_new = layers.legs[counters[CORE_STOP] - 1] == rules.patience
    thorough = is_new or counters[WAIT] < 0 or age + 1 == rules.legs
    solving, stuck = _find_solved(plan, search)
    offer(plan, search, search.frame.decision, ALL_CHAINS if thorough else solving, 0)
    voted = False
    for from_best in range(0 if stuck else 1, 2 * thorough):
        chain = signed(random_word(search.stream)) & (CHAINS - 1)
        found = eliminate(plan, search, chain, from_best == 1)
        offer(plan, search, search.elimination.trial, found, CHAINS + 2 * from_best)
        voted |= found > 0 and not from_best
    agreed = _count_votes(plan, rules, search, voted) or not stuck
    if thorough:
        pause = 0 if agreed or is_new else min(2 * counters[PAUSE] + 1, rules.longest_pause)
        counters[PAUSE] = counters[WAIT] = pause


@inline
def _find_solved(plan: Plan, search: Search) -> tuple[int, bool]:
    """Mark as `fresh` the chains that solve a layer and its neighbours.

    Return all such chains, and whether any of the leg's layers needs more than they can give.
    """
    layers, counters, history = search.layers, search.counters, search.chains.history
    first, stop, solving = counters[FIRST], min(counters[STOP] + 1, plan.layers), 0
    for layer in range(first, stop):
        unsolved = 0
        for check in range(plan.first_check[layer], plan.first_check[layer + 1]):
            residual = search.frame.residual[check] = residual_of(plan.graph, search.frame, check)
            unsolved |= residual & plan.judged[check]
            change = plan.spread[residual] - history[check]
            history[check] = history[check] + _HISTORY_RATE * change
        layers.unsolved[layer], layers.dissent[layer] = unsolved, 0
    stuck = False
    for layer in range(first, counters[STOP]):
        layers.fresh[layer] = ALL_CHAINS & ~_around(layers.unsolved, layer, first, stop)
        solving |= layers.fresh[layer]
        stuck |= layers.fresh[layer] != ALL_CHAINS
    return solving, stuck


@inline
def _count_votes(plan: Plan, rules: Rules, search: Search, eliminated: bool) -> bool:
    """Settle the layers that have enough. Return whether the elimination cast any."""
    layers, counters, agreed = search.layers, search.counters, False
    first, stop = counters[FIRST], min(counters[STOP] + 1, plan.layers)
    for layer in range(counters[CORE], counters[CORE_STOP]):
        solved, dissent = layers.fresh[layer], _around(layers.dissent, layer, first, stop)
        layers.solutions[layer] += count_bits(solved)
        layers.votes[layer] += count_bits(solved & ~dissent)
        layers.legs[layer] += 1
        if eliminated and not dissent >> CHAINS & 1:
            layers.votes[layer] += rules.elimination_vote
            agreed = True
    for layer in range(first, stop):
        unsatisfied = 0
        for check in range(plan.first_check[layer], plan.first_check[layer + 1]):
            unsatisfied |= search.best.residual[check]
        votes = max(layers.votes[layer], layers.solutions[layer] / _SOLUTIONS_A_VOTE)
        close = layers.gap[layer] < _CLOSE_GAP
        enough = votes >= rules.votes * (rules.close_factor if close else 1)
        layers.solved[layer] = not unsatisfied
        layers.settled[layer] = (enough and not unsatisfied) or layers.legs[layer] >= rules.legs
    return agreed


@inline
def _around(masks: Array, layer: int, first: int, stop: int) -> int:
    joined: int = masks[max(layer - 1, first)] | masks[layer] | masks[min(layer + 1, stop - 1)]
    return joined


@inline
def _choose_layers(plan: Plan, search: Search) -> None:
    """The next leg is for the first unsettled layer, and for those that follow it closely."""
    counters, settled, core = search.counters, search.layers.settled, 0
    while core < plan.layers and settled[core]:
        core += 1
    stop = core + 1
    for layer in range(core + 1, min(core + REACH, plan.layers)):
        if not settled[layer] and layer - stop <= 2 * MARGIN:
            stop = layer + 1
    counters[CORE], counters[CORE_STOP] = core, stop
    counters[FIRST] = max(core - MARGIN, 0)
    counters[STOP] = min(stop + MARGIN, plan.layers)
    counters[SALT] = signed(random_word(search.stream))

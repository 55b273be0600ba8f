"""Algorithm 1: the tabular agent, and the loop that runs it against the compiled episode.

An agent that meets an environment through `reset` and `step` uses the same choices and updates,
by way of `observe`, so both ways give one table from one seed.

The remaining set is a tournament tree. A key holds Q in its high half, and in its low half random
bits, drawn each sweep to break ties, above the node's number.

Where a sweep may end early, ending it is worth 0, as the end of any sweep is. So the agent ends it
once every remaining node is worth less.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.residual import requeue
from qldpc_gym.bp.kernels.state import BPState
from qldpc_gym.bp.schedules.episode import (
    CONVERGED,
    ENDED,
    ITERATION,
    SAMPLED,
    SWEEP_DONE,
    Episode,
    Rates,
    World,
    start_episode,
    step_episode,
)
from qldpc_gym.bp.schedules.tournament import ABSENT, leaves_for, play_all, set_key, sortable
from qldpc_gym.jit.bits import bits_float, float_bits
from qldpc_gym.jit.compile import inline, kernel, variant
from qldpc_gym.jit.pointers import copy, view
from qldpc_gym.jit.random import mix, random_word


class Agent(NamedTuple):
    nodes: int
    leaves: int
    learning_rate: float
    discount: float
    skip: bool
    may_end: Array
    values: Array
    """Q(state, node) at `state * nodes + node`, or at that place's `entry`."""
    entry: Array | None
    """For a tied table, the shared value of each place."""
    scores: Array
    """What keys are made from: `values` itself, or for a tied table a copy taken each sweep."""
    shared_count: int
    tree: Array
    tie: Array
    pool: Array
    """The remaining nodes, in any order, to explore among."""
    pool_index: Array
    pool_size: Array
    stream: Array


class Curve(NamedTuple):
    """One value an episode."""

    returns: Array
    steps: Array
    iterations: Array
    converged: Array


def new_agent(
    values: Array,
    entry: Array | None,
    nodes: int,
    learning_rate: float,
    discount: float,
    skip: bool = False,
) -> Agent:
    leaves = leaves_for(nodes)
    return Agent(
        nodes=nodes,
        leaves=leaves,
        learning_rate=learning_rate,
        discount=discount,
        skip=skip,
        may_end=np.zeros(1, np.int64),
        values=values,
        entry=entry,
        scores=values if entry is None else values.copy(),
        shared_count=0 if entry is None else len(values),
        tree=np.full(2 * leaves, ABSENT),
        tie=np.zeros(nodes, np.uint32),
        pool=np.zeros(nodes, np.uint32),
        pool_index=np.zeros(nodes, np.uint32),
        pool_size=np.zeros(1, np.int64),
        stream=np.zeros(1, np.uint64),
    )


@kernel
def run_episodes(
    world_arrays: World,
    rates: Rates,
    frame_arrays: BPState,
    episode_arrays: Episode,
    agent_arrays: Agent,
    seeds: Array,
    epsilons: Array,
    curve: Curve,
) -> None:
    world, frame, episode = view(world_arrays), view(frame_arrays), view(episode_arrays)
    agent = view(agent_arrays)
    for index in range(len(seeds)):
        episode.stream[0], agent.stream[0] = mix(seeds[index], 0), mix(seeds[index], 1)
        start_episode(world, rates, frame, episode, SAMPLED)
        total, steps, events = 0.0, 0, SWEEP_DONE
        learning = frame.weight[0] > 0  # line 10: a zero syndrome teaches nothing
        while not events & ENDED:
            if events & SWEEP_DONE:
                _begin_sweep(agent, frame.local_state, episode.remaining)
            node = _choose(agent, epsilons[index])
            updates = node < agent.nodes
            state = int(frame.local_state[node]) if updates else 0
            if updates and world.settings.remaining_set:
                _remove(agent, node)
            reward, events = step_episode(world, frame, episode, node, agent)
            if updates and learning:
                _learn(agent, node, state, reward, events & SWEEP_DONE != 0)
            if updates and not world.settings.remaining_set:
                requeue(agent, node, int(frame.local_state[node]))
            total, steps = total + reward, steps + updates
        curve.returns[index], curve.steps[index] = total, steps
        curve.iterations[index] = episode.counters[ITERATION]
        curve.converged[index] = events & CONVERGED != 0


@kernel
def begin_episode(
    agent_arrays: Agent, seed: int, states: Array, mask: Array, epsilon: float
) -> int:
    """The first action of an episode that is run from Python."""
    agent = view(agent_arrays)
    agent.stream[0] = mix(seed, 1)
    _begin_sweep(agent, view(states), view(mask))
    return _choose(agent, epsilon)


@kernel
def observe(
    agent_arrays: Agent,
    step: tuple[int, int, float],
    states: Array,
    mask: Array,
    sweep_done: bool,
    learning: bool,
    epsilon: float,
) -> int:
    """Learn from a step (node, its state before, reward), and return the next action.

    `mask` must not be all false.
    """
    agent, (node, state, reward) = view(agent_arrays), step
    for other in range(agent.nodes):
        queued = agent.tree[agent.leaves + other] != ABSENT
        if mask[other]:
            if not queued:
                _join_pool(agent, other)
            key = _key(agent, other, states[other])
            if key != agent.tree[agent.leaves + other]:
                set_key(agent.tree, agent.leaves, other, key)
        elif queued:
            _remove(agent, other)
    if learning and node < agent.nodes:
        _learn(agent, node, state, reward, sweep_done)
    if sweep_done:
        _begin_sweep(agent, view(states), view(mask))
    if node < agent.nodes:
        requeue(agent, node, states[node])
    return _choose(agent, epsilon)


@inline
def _begin_sweep(agent: Agent, states: Array, mask: Array) -> None:
    copy(agent.scores, agent.values, agent.shared_count)
    agent.pool_size[0], agent.may_end[0] = 0, agent.skip and mask[agent.nodes] != 0
    for node in range(agent.nodes):
        noise = np.int64(random_word(agent.stream) >> np.uint64(32))
        agent.tie[node] = noise & -agent.leaves | node
        key = ABSENT
        if mask[node]:
            key = _key(agent, node, int(states[node]))
            _join_pool(agent, node)
        agent.tree[agent.leaves + node] = key
    play_all(agent.tree, agent.leaves)


@inline
def _choose(agent: Agent, epsilon: float) -> int:
    """Line 14. Both candidates are worked out, as a branch would be mispredicted."""
    word = np.int64(random_word(agent.stream))
    explored = agent.pool[(word & 0xFFFFFFFF) * agent.pool_size[0] >> 32]
    greedy = agent.tree[1] & (agent.leaves - 1)
    if agent.may_end[0] and agent.tree[1] < 0:
        greedy = agent.nodes
    explore = -int((word >> 32 & 0xFFFFFFFF) < int(epsilon * 2.0**32))
    node: int = explored & explore | greedy & ~explore
    return node


@inline
def _learn(agent: Agent, node: int, state: int, reward: float, sweep_done: bool) -> None:
    """Lines 20 to 27."""
    best_future = 0.0 if sweep_done else bits_float(sortable(agent.tree[1] >> 32))
    if agent.may_end[0]:
        best_future = max(best_future, 0.0)
    place = _place(agent.entry, state * agent.nodes + node)
    error = reward + agent.discount * best_future - agent.values[place]
    agent.values[place] += agent.learning_rate * error


@inline
def _key(agent: Agent, node: int, state: int) -> int:
    score = agent.scores[_place(agent.entry, state * agent.nodes + node)]
    key: int = sortable(float_bits(score)) << 32 | agent.tie[node]
    return key


@inline
def _join_pool(agent: Agent, node: int) -> None:
    agent.pool[agent.pool_size[0]], agent.pool_index[node] = node, agent.pool_size[0]
    agent.pool_size[0] += 1


@inline
def _remove(agent: Agent, node: int) -> None:
    agent.pool_size[0] -= 1
    last, index = agent.pool[agent.pool_size[0]], agent.pool_index[node]
    agent.pool[index], agent.pool_index[last] = last, index
    set_key(agent.tree, agent.leaves, node, ABSENT)


@variant(requeue, Agent)
def _change_key(queue: Agent, node: int, state: int) -> None:
    if queue.tree[queue.leaves + node] != ABSENT:
        set_key(queue.tree, queue.leaves, node, _key(queue, node, state))


def _place(entry: Array | None, pair: int) -> int:
    raise NotImplementedError


@variant(_place, None)
def _own_place(entry: None, pair: int) -> int:
    return pair


@variant(_place, object)
def _shared_place(entry: Any, pair: int) -> int:
    return int(entry[pair])

"""The Markov decision process of section III: one episode's start and steps."""

from typing import Any, NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.memory import Memory, remember, start_memory
from qldpc_gym.bp.kernels.residual import (
    flip_local_states,
    flip_residual,
    set_lane,
    start_lane,
    start_local_states,
)
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph
from qldpc_gym.bp.kernels.update import update_node
from qldpc_gym.bp.schedules.groups import Groups, Tally, summarise
from qldpc_gym.jit.compile import inline, kernel, variant
from qldpc_gym.jit.pointers import copy, row, view
from qldpc_gym.jit.random import below, mix
from qldpc_gym.problems.frames import Columns, Noise, draw_frame, flips_observable

# What a step did, as bits.
CONVERGED, TRUNCATED, SWEEP_DONE, INVALID, ERROR_KNOWN, WRONG = 1, 2, 4, 8, 16, 32
ENDED = CONVERGED | TRUNCATED

# The places in `Episode.counters`.
ITERATION, STEPS_LEFT, KNOWN, RATE = range(4)

# Where an episode's syndrome comes from.
SAMPLED, GIVEN_ERROR, GIVEN_SYNDROME = range(3)

SHORT_SWEEPS = 4
"""With skipping, this many sweeps may end early. A frame that needs more is a hard one, on which
whole sweeps fail less often."""


class EpisodeSettings(NamedTuple):
    max_iter: int
    remaining_set: bool
    logical_penalty: float
    skip: bool
    """Whether one more action, after the last node or group, ends the sweep."""
    update_cost: float


class Episode(NamedTuple):
    """What an episode holds beside its `BPState`. Row i of each array belongs to copy i."""

    remaining: Array
    counters: Array
    error: Array
    syndrome: Array
    stream: Array
    memory: Memory | None
    tally: Tally | None = None


class World(NamedTuple):
    """What all episodes share."""

    graph: Graph
    columns: Columns
    settings: EpisodeSettings
    groups: Groups | None = None
    """Without them, an action is one node."""


class Rates(NamedTuple):
    """The error rates that episodes draw from."""

    size: int
    channel: Channel
    noise: Noise


@inline
def start_episode(
    world: World, rates: Rates, frame: BPState, episode: Episode, source: int
) -> None:
    """Algorithm 1, lines 3 to 8. `rates` holds arrays, the rest pointers."""
    graph = world.graph
    rate = below(episode.stream, rates.size)
    channel = row(rates.channel, rate)
    if source == SAMPLED:
        noise = row(rates.noise, rate)
        draw_frame(world.columns, noise, episode.stream, episode.error, episode.syndrome)
    set_lane(frame.prior, 0, channel.prior, 2 * graph.columns)
    start_memory(episode.memory, graph, frame, episode.stream)
    start_lane(graph, channel, frame, 0, episode.syndrome)
    start_local_states(graph, frame)
    summarise(world.groups, graph, frame, episode.tally)
    counters = episode.counters
    counters[ITERATION], counters[KNOWN], counters[RATE] = 0, source != GIVEN_SYNDROME, rate
    _refill(world, episode)


@inline
def step_episode(
    world: World, frame: BPState, episode: Episode, action: int, queue: Any
) -> tuple[float, int]:
    """Algorithm 1, lines 15 to 19. Return the reward and what the step did."""
    graph, settings, counters = world.graph, world.settings, episode.counters
    choices, _, sweep_steps = _choices(world.groups, graph)
    reward, events = 0.0, 0 if episode.remaining[action] else INVALID
    if frame.weight[0]:  # a zero syndrome ends the episode with no update and no reward
        if counters[STEPS_LEFT] == sweep_steps:
            counters[ITERATION] += 1
        if action == choices:
            counters[STEPS_LEFT] = 0
        else:
            reward = _take(world.groups, world, frame, episode, action, queue)
            if settings.remaining_set:
                episode.remaining[action] = 0
            counters[STEPS_LEFT] -= 1
        if counters[STEPS_LEFT] == 0:
            _refill(world, episode)
            events |= SWEEP_DONE
            if frame.weight[0] and counters[ITERATION] == settings.max_iter:
                events |= TRUNCATED
    if frame.weight[0] == 0:
        events |= CONVERGED
    if events & ENDED and counters[KNOWN]:
        events |= ERROR_KNOWN
        if flips_observable(world.columns, episode.error, frame.decision):
            events |= WRONG
            reward -= settings.logical_penalty * (events & CONVERGED)
    return reward, events


@inline
def _refill(world: World, episode: Episode) -> None:
    choices, is_active, sweep_steps = _choices(world.groups, world.graph)
    copy(episode.remaining, is_active, choices)
    if world.settings.skip:
        episode.remaining[choices] = episode.counters[ITERATION] < SHORT_SWEEPS
    episode.counters[STEPS_LEFT] = sweep_steps


def _choices(groups: Groups | None, graph: Graph) -> tuple[int, Array, int]:
    """The number of nodes or groups, which of them have a check, and how many do."""
    raise NotImplementedError


@variant(_choices, None)
def _nodes(groups: None, graph: Graph) -> tuple[int, Array, int]:
    return graph.nodes, graph.is_active, graph.active_count


@variant(_choices, Groups)
def _groups(groups: Groups, graph: Graph) -> tuple[int, Array, int]:
    return groups.size, groups.is_active, groups.active_count


def _take(
    groups: Groups | None, world: World, frame: BPState, episode: Episode, action: int, queue: Any
) -> float:
    """Make an action's updates, and return their reward."""
    raise NotImplementedError


@variant(_take, None)
def _take_node(
    groups: None, world: World, frame: BPState, episode: Episode, action: int, queue: Any
) -> float:
    return _update(world, frame, episode, action, queue)


@variant(_take, Groups)
def _take_group(
    groups: Groups, world: World, frame: BPState, episode: Episode, action: int, queue: Any
) -> float:
    tally: Any = episode.tally
    reward, place = 0.0, groups.start[action]
    while place < groups.start[action + 1] and frame.weight[0]:
        reward += _update(world, frame, episode, groups.node[place], queue)
        place += 1
    summarise(groups, world.graph, frame, tally)
    tally.updates[0] = place - groups.start[action]
    return reward


@inline
def _update(world: World, frame: BPState, episode: Episode, node: int, queue: Any) -> float:
    graph, reward, before = world.graph, 0.0, frame.weight[0]
    flips = update_node(graph, frame, node, False)
    remember(episode.memory, graph, frame, node)
    if flips:
        flip_residual(graph, frame, node, flips)
        flip_local_states(graph, frame, node, flips, queue)
        after = frame.weight[0]
        reward = (before - after) / max(graph.degree[node], 1) + (after == 0)
    return reward - world.settings.update_cost


@kernel
def start_episodes(
    world: World,
    rates: Rates,
    frame: BPState,
    episode: Episode,
    copies: Array,
    seeds: Array,
    source: int,
) -> None:
    """Start these copies. One whose seed is negative goes on with its stream."""
    for index in range(len(copies)):
        own = row(episode, copies[index])
        if seeds[index] >= 0:
            own.stream[0] = mix(seeds[index], 0)
        start_episode(view(world), rates, row(frame, copies[index]), own, source)


@kernel
def step_one(world: World, frame: BPState, episode: Episode, action: int) -> tuple[float, int, int]:
    own = view(episode)
    reward, events = step_episode(view(world), view(frame), own, action, None)
    return reward, events, own.counters[ITERATION]


@kernel
def step_all(
    world: World, frame: BPState, episode: Episode, actions: Array, rewards: Array, events: Array
) -> None:
    """Step every copy whose action is not negative."""
    for index in range(len(actions)):
        if actions[index] >= 0:
            rewards[index], events[index] = step_episode(
                view(world), row(frame, index), row(episode, index), actions[index], None
            )

"""The arrays behind a set of episodes, as the episode kernels take them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.memory import Memory
from qldpc_gym.bp.kernels.state import (
    DEFAULT_MAX_LLR,
    BPState,
    Channel,
    Graph,
    build_channel,
    build_graph,
    choose_layout,
    new_bp_state,
)
from qldpc_gym.bp.schedules.episode import Episode, EpisodeSettings, Rates, World
from qldpc_gym.bp.schedules.groups import new_groups, new_tally
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
from qldpc_gym.problems.frames import Noise
from qldpc_gym.problems.problem import Problem


class Simulation(NamedTuple):
    world: World
    rates: Rates
    frame: BPState
    episode: Episode


def new_simulation(
    problems: Sequence[Problem],
    *,
    copies: int = 1,
    max_iter: int = 100,
    max_llr: float = DEFAULT_MAX_LLR,
    remaining_set: bool = True,
    logical_penalty: float = 0.0,
    skip: bool = False,
    update_cost: float = 0.0,
    memory: tuple[Array, Array] | None = None,
    beliefs: bool = False,
    groups: Sequence[Sequence[int]] | None = None,
) -> Simulation:
    """Each episode draws one of `problems`, which differ in their priors alone.

    `groups` must be a checked partition of the nodes.
    """
    problem = problems[0]
    if not problem.h.nnz:
        raise ValueError(f"{problem} has no node with a check, so there is nothing to schedule")
    layout = choose_layout(problem)
    graph = build_graph(problem, layout, max_llr)
    settings = EpisodeSettings(
        whole_number("max_iter", max_iter, 1),
        bool(remaining_set),
        real_number("logical_penalty", logical_penalty, 0, 1e9),
        skip,
        real_number("update_cost", update_cost, 0, 1e9),
    )
    frame = new_bp_state(graph, layout, copies=copies, beliefs=beliefs or memory is not None)
    choices = graph.nodes if groups is None else len(groups)
    episode = Episode(
        remaining=aligned_zeros((copies, choices + skip), np.int8),
        counters=aligned_zeros((copies, 4), np.int64),
        error=aligned_zeros((copies, graph.columns), np.uint8),
        syndrome=aligned_zeros((copies, graph.checks), np.uint8),
        stream=aligned_zeros((copies, 1), np.uint64),
        memory=None if memory is None else _new_memory(graph, copies, *memory),
        tally=None if groups is None else new_tally(copies, choices),
    )
    laid_out = None if groups is None else new_groups(groups, graph)
    world = World(graph, problem.compiled_columns, settings, laid_out)
    return Simulation(world, new_rates(problems, graph), frame, episode)


def new_rates(problems: Sequence[Problem], graph: Graph) -> Rates:
    channel = build_channel(problems, graph, choose_layout(problems[0]))
    fields = zip(*(problem.compiled_noise for problem in problems), strict=True)
    return Rates(len(problems), channel, Noise(*map(np.concatenate, fields)))


def one_rate(rates: Rates, index: int) -> Rates:
    channel, noise = ([field[index : index + 1] for field in part] for part in rates[1:])
    return Rates(1, Channel(*channel), Noise(*noise))


def _new_memory(graph: Graph, copies: int, low: Array, high: Array) -> Memory:
    return Memory(
        strength=np.zeros((copies, graph.nodes)),
        anchor=np.zeros((copies, 2 * graph.columns), block_dtype(1, 1)),
        bounds=np.tile(np.column_stack([low, high]).ravel(), (copies, 1)),
        prior_cap=100.0,
        belief_cap=1000.0,
    )

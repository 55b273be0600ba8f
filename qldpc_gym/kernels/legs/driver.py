"""The legs as Python sees them: arrays in, one compiled call, arrays out."""

import math
from typing import Any

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym.codes import gf2
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.plan import CHAINS, build_plan, column_lists
from qldpc_gym.kernels.legs.policy import INPUTS, OFFSET_UNIT, WIDTH, Network, new_network
from qldpc_gym.kernels.legs.search import DECODE, SET_ODDS, START, STEP, Answers, Shots, advance
from qldpc_gym.kernels.legs.state import Rules, Search, new_search
from qldpc_gym.problems.mechanisms import as_odds, find_mechanisms
from qldpc_gym.problems.problem import Problem

_CIRCUIT_CLOSE_FACTOR = 3.0
"""On a circuit the chains of a first leg often share a mistake."""

_CODE_PATIENCE = 3
"""On a code, most frames are solved by then, in less time than one elimination takes."""

_NO_BITS, _NO_ODDS = np.zeros((0, 0), np.uint8), np.zeros((0, 0), np.float32)
_NO_FLAGS = np.zeros(0, bool)


def plain_network() -> Network:
    """The policy of no memory and no offsets."""
    return new_network(np.zeros((INPUTS, 0)), np.zeros((INPUTS, 4)))


_PLAIN = plain_network()


class Legs:
    """Searches on one graph. Nodes are in the order of `mechanisms.sides`.

    A search keeps its priors from shot to shot, and has none at first.
    """

    def __init__(self, problem: Problem) -> None:
        self.mechanisms = find_mechanisms(problem)
        self.plan, self._number = build_plan(problem, self.mechanisms)
        self.nodes = self.plan.graph.nodes
        split = problem.sides == 1 and len(self.plan.link_end) > 0
        self.on_circuit = problem.noise == "circuit" or split
        effects = [self.mechanisms.columns]
        if problem.observables is not None:
            effects.append(gf2.product(problem.observables, self.mechanisms.columns))
        self._effects = [(column_lists(matrix), matrix.shape[0]) for matrix in effects]

    @property
    def family(self) -> str:
        """The kind of graph, as far as it decides which leg policy suits it."""
        degrees = np.diff(self.plan.graph.column_start)
        if self.on_circuit:
            return "sparse-circuit" if degrees.sum() < 3 * len(degrees) else "other"
        return "cubic" if (degrees == 3).all() else "other"

    def rules(self, effort: float, seed: int = 0) -> Rules:
        """Effort multiplies the legs allowed, and by its square root the votes needed."""
        effort, usual = real_number("effort", effort, 0.001, 1000), Rules()
        legs, votes = math.ceil(usual.legs * effort), math.ceil(usual.votes * math.sqrt(effort))
        if self.on_circuit:
            return Rules(seed, legs, float(votes), close_factor=_CIRCUIT_CLOSE_FACTOR)
        return Rules(seed, legs, float(votes), patience=0 if effort > 1 else _CODE_PATIENCE)

    def new_search(self, *, observed: int = 0) -> Search:
        """Room for `decode`, or for this many searches that go leg by leg."""
        return new_search(self.plan, WIDTH * (self.nodes if observed else 1), max(observed, 1))

    def set_priors(self, search: Search, priors: Array, copy: int = 0) -> None:
        """`priors` is as `Problem.priors`."""
        self._advance(search, Rules(), SET_ODDS, np.array([copy]), priors=priors[None])

    def decode(
        self,
        search: Search,
        rules: Rules,
        network: Network,
        syndromes: Array,
        *,
        copy: int = 0,
        **given: Any,
    ) -> Answers:
        """Whole searches. `given` is any of the keywords of `_advance`."""
        copies = np.full(len(syndromes), copy)
        return self._advance(search, rules, DECODE, copies, syndromes, network, **given)

    def start(
        self, search: Search, rules: Rules, copies: Array, syndromes: Array, **given: Any
    ) -> Answers:
        """Bring these copies to their first observation."""
        search.features[copies] = 0
        return self._advance(search, rules, START, copies, syndromes, **given)

    def step(self, search: Search, rules: Rules, copies: Array, actions: Array) -> Answers:
        """One leg in each of these copies. `actions` is (copies, chains, nodes, 2)."""
        strength, offset = np.moveaxis(actions, (3, 1), (0, 3))
        places = copies[:, None], self._number, 0
        search.chains.strength["values"][places] = strength
        search.chains.offset["values"][places] = np.float32(OFFSET_UNIT) * offset
        search.features[copies] = 0
        return self._advance(search, rules, STEP, copies)

    def features(self, search: Search, copies: Array) -> Array:
        """A new array of shape (copies, chains, nodes, features)."""
        rows = search.features["values"].reshape(-1, self.nodes, WIDTH, CHAINS)
        return np.ascontiguousarray(np.moveaxis(rows[copies[:, None], self._number], 3, 1))

    def decisions(self, search: Search, copy: int) -> Array:
        """The nodes that the first chain flips."""
        return np.asarray(search.frame.decision[copy, self._number] & 1)

    def _advance(
        self,
        search: Search,
        rules: Rules,
        task: int,
        copies: Array,
        syndromes: Array = _NO_BITS,
        network: Network = _PLAIN,
        *,
        priors: Array | None = None,
        guessed: Array = _NO_FLAGS,
        guesses: Array = _NO_BITS,
        predict: bool = False,
    ) -> Answers:
        """`priors` has a row for each shot. With `predict` the effects are the observables."""
        (effects, width), count = self._effects[predict], len(copies)
        odds, presumed = (_NO_ODDS, _NO_BITS) if priors is None else as_odds(priors)
        shots = Shots(copies, syndromes, odds, presumed, guessed, guesses)
        (ended, converged), work = np.zeros((2, count), bool), np.zeros((4, count), np.int64)
        flips = np.zeros((count, width), np.uint8)
        answers = Answers(flips, ended, converged, np.zeros(count), *work)
        advance(self.plan, rules, network, search, task, shots, effects, answers)
        return answers


def checked_actions(given: Any, shape: tuple[int, ...]) -> Array:
    """One action for each of `shape[0]` agents, as float32 of `shape`, clipped to [-1, 1].

    `shape` ends in (nodes, 2). An action may be flat, or in that shape.
    """
    try:
        actions = np.asarray(given, np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"an action must be an array of numbers: {error}") from error
    size = math.prod(shape[1:])
    if actions.shape[:1] != shape[:1]:
        raise ValueError(f"expected {shape[0]} actions, got an array of shape {actions.shape}")
    if actions.size != shape[0] * size or actions.shape[-1] not in (2, 2 * shape[-2], size):
        raise ValueError(
            f"an action is {size} numbers, a strength and an offset for each node in turn; "
            f"got shape {actions.shape[1:]}"
        )
    actions = actions.reshape(shape)
    if np.isnan(actions).any():
        raise ValueError(f"the action of node {np.argwhere(np.isnan(actions))[0][-2]} is NaN")
    return np.asarray(np.clip(actions, -1, 1))

"""A search in progress on one frame. Row i of each array belongs to copy i.

Beliefs and offsets are log2 ratios, and positive means not flipped.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.jit.compile import Array
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.kernels.legs.plan import LAYOUT, ROW, Plan
from qldpc_gym.kernels.state import Frame, new_frame

# The places in `Search.counters`. A leg covers the layers from FIRST up to STOP, and is run for
# those from CORE up to CORE_STOP. READY layers have been set up, and QUIET ones listen to links.
FIRST, CORE, CORE_STOP, STOP, READY, QUIET = range(6)
# What the search has taken so far.
LEGS, SWEEPS, UPDATES, COVERED = range(6, 10)
# The seed of the leg's noise; the last mark in `Best.seen`; the legs from one thorough leg to the
# next, and those that are left of them.
SALT, STAMP, PAUSE, WAIT = range(10, 14)

MARGIN = 2
"""Layers on each side of the unsettled ones that a leg covers too."""

REACH = 16
"""The most unsettled layers in one leg, which keeps its memory in the cache."""

MOST_ELIMINATED = 16384
"""Checks in one leg above which there is no elimination."""


class Rules(NamedTuple):
    """The settings of the search. The defaults are those of effort 1."""

    seed: int = 0
    legs: int = 1000
    """The most that are run for any one layer."""
    votes: float = 6.0
    close_factor: float = 1.0
    """Times the votes are needed where a rival class is close."""
    sweeps: int = 8
    fresh_every: int = 12
    """Legs between resets of all messages, which free the chains that have locked."""
    elimination_vote: float = 0.5
    patience: int = 0
    """The legs before the first thorough one."""
    longest_pause: int = 15
    """The most legs between two thorough ones."""
    sure: float = 9.0
    """A node that all chains believe unflipped by this much sits out the rest of a leg."""
    noisy: float = 6.0
    """A node whose prior is weaker than this never sits out."""


class Odds(NamedTuple):
    """The priors, by node and by link end."""

    alone: Array
    """Of a node's mechanisms that are not links."""
    total: Array
    quiet: Array
    """The total while no far node is flipped."""
    link: Array
    cost: Array
    """Minus the log of the odds of a node that is flipped while its far ends are not."""
    pairing: Array
    """What a link gains on its two nodes apart, as a ratio of odds."""
    likeliest: Array
    """A node's likeliest mechanism that is not a link, or -1."""
    presumed: Array
    """The number of presumed mechanisms, then each of them."""


class Chains(NamedTuple):
    """A row for each node, but for `heard` (link ends) and `history` (checks)."""

    prior: Array
    """The odds of the next update, with memory and offset."""
    likelihood: Array
    belief: Array
    mean: Array
    """A running mean of the belief."""
    early: Array
    """The belief after the first sweep of a leg, before BP has made up its mind."""
    flips: Array
    strength: Array
    offset: Array
    odds: Array
    """The prior, with what the links last told it."""
    heard: Array
    history: Array
    """A running mean over legs of the check's residual."""
    order: Array
    runs: Array
    awake: Array
    doubted: Array


class Best(NamedTuple):
    """The likeliest correction so far, and scratch for improving it."""

    flipped: Array
    residual: Array
    differing: Array
    mark: Array
    cluster: Array
    seen: Array
    unpaired: Array


class Layers(NamedTuple):
    """How far each layer is from being settled."""

    votes: Array
    solutions: Array
    legs: Array
    gap: Array
    """The cost of the cheapest change of class that was seen, above that of the best."""
    unsolved: Array
    """The chains that leave a check unsatisfied, as a mask."""
    dissent: Array
    fresh: Array
    """The chains that start afresh when a leg next covers the layer."""
    solved: Array
    settled: Array


class Elimination(NamedTuple):
    words: int
    rows: Array
    """One for each check, one for the column in hand and one for the syndrome."""
    span: Array
    """The first word in use in each row, and the word after the last."""
    pivot: Array
    """The node that was eliminated at each check, or -1."""
    counts: Array
    order: Array
    trial: Array


class Search(NamedTuple):
    frame: Frame
    odds: Odds
    chains: Chains
    best: Best
    layers: Layers
    elimination: Elimination
    features: Array
    counters: Array
    stream: Array


def new_search(plan: Plan, features: int, copies: int = 1) -> Search:
    """`features` is the number of rows to keep them in."""

    def zeros(size: int, dtype: Any) -> Array:
        return aligned_zeros((copies, size), dtype)

    nodes, checks, ends = plan.graph.nodes, plan.graph.checks, len(plan.link_end)
    stops = np.minimum(np.arange(plan.layers) + REACH + 2 * MARGIN, plan.layers)
    height = min(int((plan.first_check[stops] - plan.first_check[:-2]).max()), MOST_ELIMINATED)
    words = height // 64 + 1
    return Search(
        frame=new_frame(plan.graph, LAYOUT, copies=copies),
        odds=Odds(
            alone=zeros(nodes, np.float32),
            total=zeros(nodes, np.float32),
            quiet=zeros(nodes, np.float32),
            link=zeros(ends, np.float32),
            cost=zeros(nodes, np.float64),
            pairing=zeros(ends, np.float64),
            likeliest=zeros(nodes, np.int32),
            presumed=zeros(plan.mechanisms + 1, np.int32),
        ),
        chains=Chains(
            *(zeros(size, ROW) for size in (*[nodes] * 9, ends, checks)),
            *(zeros(nodes, np.int32) for _ in range(4)),
        ),
        best=Best(
            flipped=zeros(nodes, np.uint8),
            residual=zeros(checks, np.uint8),
            differing=zeros(nodes, np.int32),
            mark=zeros(nodes, np.uint8),
            cluster=zeros(nodes, np.int32),
            seen=zeros(nodes, np.int64),
            unpaired=zeros(nodes, np.float64),
        ),
        layers=Layers(
            *(zeros(plan.layers + 1, kind) for kind in [np.float64] * 4 + [np.int64] * 5)
        ),
        elimination=Elimination(
            words=words,
            rows=zeros((height + 2) * 2 * words, np.int64),
            span=zeros(2 * height + 4, np.int32),
            pivot=zeros(height, np.int32),
            counts=zeros(1024, np.int32),
            order=zeros(nodes, np.int32),
            trial=zeros(nodes, np.uint8),
        ),
        features=zeros(features, ROW),
        counters=zeros(WAIT + 1, np.int64),
        stream=zeros(1, np.uint64),
    )

"""A search in progress on one shot. Row i of each array belongs to copy i.

Beliefs and offsets are log2 ratios, and positive means not flipped. Costs are minus the natural log
of odds. An array is indexed by node or by check, or by *place*: the order in which nodes woke.
Room is kept for the whole graph, but a shot touches only what it needs.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.jit.records import record_dtype
from qldpc_gym.relay.matching.blossom import Matcher, new_matcher
from qldpc_gym.relay.search.candidates.exchange_state import Exchange, new_exchange
from qldpc_gym.relay.search.candidates.frontier import Frontier, new_frontier
from qldpc_gym.relay.search.candidates.light_state import Light, new_light
from qldpc_gym.relay.search.candidates.tableau import Tableau, new_tableau
from qldpc_gym.relay.search.graph.plan import ROW, WIDEST, Plan

BATCH = 64
"""The nodes of a check that an elimination looks at together: a bit of one word each."""

MOST_MOVES, MOVED_NODES = 1536, 12288
"""The room for a walk's cycles, and for all their nodes."""

_SCAN = 64
"""Bytes past the end of an array that is scanned for those that are not zero."""


class Progress:
    """What the search has done and where it is. A `stop` is the first index past a range."""

    region: int
    """-1 during a first leg over several regions."""
    core_first: int
    core_stop: int
    """The region's layers."""
    core_events: int
    window_first: int
    window_stop: int
    """Those and its margins."""
    is_open: int
    """Whether the chains are set up for this region."""
    waiting: int
    """For which action from outside, if any."""
    next_stop: int
    """The region's legs before which it is not judged again."""
    salt: int
    """The seed of the leg's noise."""
    pause: int
    wait: int
    """The legs from one thorough leg to the next, and those that are left of them."""
    is_matched: int
    looks: int
    """Those of the exact search: 1 if a first was cut short, and 2 once no other is needed."""
    is_light: int
    """Whether it saw an answer under half the distance."""
    closest_rise: float
    """What the region's closest rival cost beyond the best, when they last met."""
    newest_rise: float
    """The same for the closest that this leg's chains offered in vain."""
    class_gap: float
    """`closest_rise`, if the two met at the last stop."""
    excused: int
    """Checks that were left unsatisfied, as no correction has the shot's syndrome."""
    legs: int
    sweeps: int
    updates: int
    work: float
    """All that it has done, in updates of a node in all chains: time, without a clock's noise."""
    other_work: float
    """The work that was not for the region's legs, of which a first leg over several is shared."""
    first_work: float
    """That of such a leg."""
    risk: float
    """The odds that one of the regions accepted so far is wrong."""
    is_impossible: int
    was_impossible: int
    """Whether the region's answer has an error whose prior is 0, and whether one of those did."""


class Layer:
    """The evidence on the best correction, around one layer of checks."""

    events: int
    legs: int
    sweeps: int
    """In its last leg."""
    votes: float
    solutions: float
    gap: float
    """The cost of the cheapest change of class that was seen, above that of the best."""
    changes: int
    changed_at: int
    improved_at: int
    """The leg in which the class last changed, and that in which the cost last fell."""
    unsolved: int
    """The chains that leave a check unsatisfied, as a mask."""
    fresh: int
    """The chains that solve it and its neighbours, and so start afresh in the next leg."""
    rests: int
    """Whether it sits this leg out, as it is far ahead of others in votes."""
    dissent: int
    """The voters in this leg whose class differs."""


class Channel:
    """What the priors say as a whole."""

    boost: float
    """The factor on the odds that BP sees."""
    faults: float
    typical: float
    """The mean number of faults on the sides with observables, and the mean cost of one."""
    all_faults: float
    """That number on both sides."""
    noise: float
    """The mean odds that a check fires."""
    unseen: float
    """The odds that an observable is flipped by errors that no check sees."""
    presumed: int
    impossible: int
    """The nodes whose prior is 0."""
    is_even: int
    """Whether all nodes on the sides with observables have the same cost."""
    link_share: float
    """The share of all faults that are links far likelier than their two parts alone."""
    reach: int
    """The most nodes that a logical error of interest has. Cheap nodes make it long."""


class Logical:
    """The likeliest logical error that was found in a region, under the present priors."""

    cost: float
    length: float
    """Its nodes, where those of little cost count for little: (sum c)^2 / (sum c^2)."""


class Odds(NamedTuple):
    """The priors, by node and by link end."""

    channel: Array
    logicals: Array
    """For each region."""
    possible: Array
    """For each mechanism, whether its odds are above 0."""
    alone: Array
    """Of a node's mechanisms that are not links."""
    total: Array
    quiet: Array
    """The total while no far node is flipped."""
    link: Array
    cost: Array
    """Of a node that is flipped while its far ends are not."""
    marginal_cost: Array
    """Of a node, with nothing known of its far ends."""
    pairing: Array
    """What a link gains on its two nodes apart, as a ratio of odds."""
    likeliest: Array
    """A node's likeliest mechanism that is not a link, or -1."""
    undone: Array
    """The link that, with its far node undone, is a likelier way to flip a node alone; or -1."""
    presumed: Array


class Rest(NamedTuple):
    """BP after one sweep with no events: how a sleeping node stands."""

    belief: Array
    message: Array
    """Beside `Plan.node_checks.item`."""
    product: Array
    heard: Array
    """The log2 odds of a flip that each check sends its nodes."""
    alarm: Array
    """The product at which those have doubled."""


class AwakeCounts:
    """How much of each list in `Awake` is in use."""

    places: int
    updated: int
    """The places that have had their first update."""
    slots: int
    ends: int
    checks: int
    first_layer: int
    stop_layer: int
    """The checks lie in these."""


class Speaker:
    """The ends through which a place tells its links."""

    first: int
    stop: int
    known: int
    """The number of places when it last looked for them."""


class End:
    far: int
    """The place that listens."""
    reply: int
    """The end of the same link that speaks back, or -1."""
    odds: float


class Awake(NamedTuple):
    """The part of the graph that the chains run on."""

    counts: Array
    place: Array
    """For each node, one more than its place, or 0 if it sleeps."""
    belief: Array
    """For each sleeping node: that at rest, less the heat of its checks."""
    node: Array
    layer: Array
    width: Array
    block: Array
    """The number of a place's block, among those of its width."""
    blocks: Array
    """For a place with several: its first at 2 i, and their stop at 2 i + 1."""
    first_slot: Array
    reads: Array
    writes: Array
    """The check of each slot, as in `Graph`."""
    earlier: Array
    """The slot before this one on its check, or -1."""
    speakers: Array
    ends: Array
    checks: Array
    """Those with a node that is awake, or with an event."""
    touched: Array
    latest: Array
    """A check's last slot, or -1."""
    sleepers: Array
    """The product of a check's sleeping messages, with the sign of its event."""
    heat: Array
    """How far above rest a check has told its sleepers that its odds are."""
    alarm: Array
    """The product below which it tells them again."""


class Chains(NamedTuple):
    """A row for each place, unless it says otherwise."""

    message: Array
    """For each slot."""
    product: Array
    residual: Array
    history: Array
    """For each check. The last is a running mean over legs of its residual."""
    told: Array
    """For each end of a link."""
    decision: Array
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
    loud: Array
    order: Array
    active: Array
    trouble: Array
    doubt: Array
    early_doubt: Array
    """For each layer: its unsatisfied checks, and the sums of its nodes' chances of being wrong."""


class Sizes:
    """The lengths of the lists in `Best` and `Candidate`."""

    changed: int
    candidate: int
    rival: int
    closest: int
    newest: int
    stamp: int
    """The last mark that was put in a `seen`. It runs on from shot to shot."""


class Best(NamedTuple):
    """The likeliest correction so far. The *backdrop* is its part outside the open region."""

    sizes: Array
    flipped: Array
    residual: Array
    backdrop: Array
    syndrome: Array
    """What the backdrop leaves for the chains to explain."""
    listed: Array
    """Which of the two lists below a node is in."""
    changed: Array
    """The nodes in which it may differ from the backdrop."""
    latest: Array
    earlier: Array
    """The nodes ever flipped, plus one: the last in each layer, and the one before each."""
    faults: Array
    seen: Array
    unpaired: Array


class Candidate(NamedTuple):
    """Another correction, as its difference from the best."""

    differs: Array
    nodes: Array
    parity: Array
    """The syndrome of the difference."""
    rival: Array
    """A cycle that changes the class."""
    closest: Array
    newest: Array
    """The cheapest such cycle in the region so far, and among those that this leg refused."""


class Clusters(NamedTuple):
    """Disjoint sets of the indices into some list of nodes."""

    parent: Array
    ring: Array
    """The next member of the same set."""
    owner: Array
    """For each check, one more than the index of a node on it, or 0."""
    number: Array
    """For each node, one more than its index, or 0."""
    members: Array
    mark: Array
    own_cost: Array
    cost: Array
    near_cost: Array


class Growth(NamedTuple):
    """What an elimination knows of the nodes that it has met."""

    arrivals: Array
    buckets: Array
    """A batch of new ones, and where each is to be queued."""
    hops: Array
    """The sleepers on the way to each."""
    closing: Array
    """Those that closed a cycle."""
    bonus: Array
    """How far a node's belief is lowered, as the candidate has a fault that it would pair with."""


class Move:
    """A cycle that a walk may take."""

    first: int
    stop: int
    """Its range of `Walk.nodes`."""
    name: int
    """A hash of those."""
    signature: int
    is_taken: int


class Walk(NamedTuple):
    moves: Array
    nodes: Array
    flip_cost: Array
    """Of flipping each node, or NaN where that is not known."""


class Search(NamedTuple):
    progress: Array
    layers: Array
    stream: Array
    odds: Odds
    rest: Rest
    awake: Awake
    chains: Chains
    best: Best
    candidate: Candidate
    clusters: Clusters
    growth: Growth
    frontier: Frontier
    tableau: Tableau
    walk: Walk
    exchange: Exchange
    light: Light
    matcher: Matcher
    weights: Array
    """Those of the edges in a matching."""
    features: Array
    actions: Array
    """By node, for a leg policy outside the kernel."""
    stop_features: Array
    """What a stop policy sees."""


def new_search(
    plan: Plan, features: int, stop_features: int, copies: int = 1, *, observed: bool = False
) -> Search:
    """If they are `observed`, there is room for `features` numbers about each node."""

    def zeros(size: int, dtype: Any) -> Array:
        return aligned_zeros((copies, size), dtype)

    def each(names: str, size: int, dtype: Any) -> dict[str, Array]:
        return {name: zeros(size, dtype) for name in names.split()}

    def records(record: type, size: int = 1) -> Array:
        return zeros(size, record_dtype(record))

    nodes, checks, ends = plan.nodes, plan.checks, len(plan.link_mechanism)
    # A block may be padded, and starts on a multiple of its width.
    edges, widths = len(plan.node_checks.item), np.where(plan.width, plan.width, WIDEST)
    slots = edges + 2 * int(widths.sum(dtype=np.int64))
    matched = bool(plan.matching.any())
    return Search(
        progress=records(Progress),
        layers=records(Layer, plan.layers),
        stream=zeros(1, np.uint64),
        odds=Odds(
            channel=records(Channel),
            logicals=records(Logical, plan.regions),
            possible=zeros(plan.mechanisms, np.uint8),
            **each("alone total quiet marginal_cost", nodes, np.float32),
            link=zeros(ends, np.float32),
            cost=zeros(nodes, np.float64),
            pairing=zeros(ends, np.float64),
            **each("likeliest undone", nodes, np.int32),
            presumed=zeros(plan.mechanisms, np.int32),
        ),
        rest=Rest(
            belief=zeros(nodes, np.float32),
            message=zeros(edges, np.float32),
            product=zeros(checks, np.float64),
            **each("heard alarm", checks, np.float32),
        ),
        awake=Awake(
            counts=records(AwakeCounts),
            **each("place node layer block first_slot", nodes, np.int32),
            belief=zeros(nodes, np.float32),
            width=zeros(nodes, np.uint8),
            blocks=zeros(2 * nodes, np.uint32),
            **each("reads writes", slots, np.uint32),
            earlier=zeros(slots, np.int32),
            speakers=records(Speaker, nodes),
            ends=records(End, ends + nodes),
            **each("checks latest", checks, np.int32),
            touched=zeros(checks, np.uint8),
            sleepers=zeros(checks, np.float64),
            **each("heat alarm", checks, np.float32),
        ),
        chains=Chains(
            message=zeros(slots, ROW),
            **each("product history", checks + 2, ROW),
            residual=zeros(checks, np.uint8),
            told=zeros(ends + nodes, ROW),
            **each("decision loud", nodes, np.uint8),
            **each("prior likelihood belief mean early flips strength offset odds", nodes, ROW),
            **each("order active", nodes + 1, np.int32),
            **each("trouble doubt early_doubt", plan.layers, ROW),
        ),
        best=Best(
            sizes=records(Sizes),
            **each("flipped backdrop listed", nodes, np.uint8),
            **each("residual syndrome", checks + _SCAN, np.uint8),
            **each("changed earlier", nodes, np.int32),
            faults=zeros(nodes, np.int32),
            latest=zeros(plan.layers, np.int32),
            seen=zeros(nodes, np.int64),
            unpaired=zeros(nodes, np.float64),
        ),
        candidate=Candidate(
            differs=zeros(nodes, np.uint8),
            **each("nodes rival closest newest", nodes, np.int32),
            parity=zeros(checks + _SCAN, np.uint8),
        ),
        clusters=Clusters(
            **each("parent ring number members mark", nodes, np.int32),
            owner=zeros(checks, np.int32),
            **each("own_cost cost near_cost", nodes, np.float32),
        ),
        growth=Growth(
            **each("arrivals buckets", BATCH, np.int32),
            hops=zeros(nodes, np.int32),
            bonus=zeros(nodes, np.float32),
            closing=zeros(max(nodes, checks), np.int32),
        ),
        frontier=new_frontier(nodes, copies),
        tableau=new_tableau(checks, copies),
        walk=Walk(
            moves=records(Move, MOST_MOVES),
            nodes=zeros(max(nodes, MOVED_NODES), np.int32),
            flip_cost=zeros(nodes, np.float32),
        ),
        exchange=new_exchange(plan, copies),
        light=new_light(plan, copies),
        matcher=new_matcher(checks * matched, nodes * matched, copies),
        weights=zeros(nodes, np.float32),
        features=zeros(features * (nodes if observed else 1), ROW),
        actions=zeros(2 * nodes * observed, ROW),
        stop_features=zeros(stop_features // 8 + 1, ROW),
    )

"""The settings of the search, each with its reason. The defaults are for a circuit at effort 1.

Beliefs are in bits, and costs in nats.
"""

import math
from typing import NamedTuple

from qldpc_gym._checks import real_number


class SearchSettings(NamedTuple):
    seed: int = 0
    effort: float = 1.0
    legs: int = 1000
    """The most that are run for any one region, whatever the stop policy says."""

    legs_if_impossible: int = 8
    """No policy is asked sooner about an answer with an error whose prior is 0."""
    gives_way: bool = False
    """Whether a shot above `MOST_LINK_SHARE` is left to a search of the whole graph."""
    stride: float = 1 / 3
    """To search on is to run this share of the legs so far, and one at least."""

    # Legs
    sweeps: int = 8
    later_sweeps: int = 3
    """Once a region has had a leg. On a circuit, BP has locked by then, and probes find more."""
    fewest_sweeps: int = 2
    """Before the second sweep, neither side has heard of the other."""
    fresh_every: int = 1
    """Legs between resets of all messages, which free the chains that have locked. On a circuit
    they lock at once; on a code they need many legs to find a solution."""
    sure: float = 9.0
    """A node that all chains believe unflipped by this much sits out the rest of a leg."""
    loud: float = 7.0
    """A node tells its links only while some chain's belief is under this."""
    noisy: float = 6.0
    """A node with a weaker prior never sits out. Where that is the usual node, none sleeps."""

    lead: float = 4.0
    """A layer rests while it and those near it have this many more votes than the region's last."""
    watched_gap: float = 12.0
    """It never rests with a rival this close."""

    # Waking
    first_wake: float = 6.5
    """In a shot's first leg, a sleeping node wakes if its belief would be under this."""
    wake: float = 9.0
    """The same for later legs, which only hard shots reach."""
    heat_step: float = 1.5
    """A check tells its sleepers of a rise only if it is this large, so that it does so seldom."""

    # Elimination
    longest_pause: int = 0
    """The most legs between two thorough ones."""
    hop: float = 2.0
    """What each sleeper on the way adds to a sleeper's belief, so that growth is round."""
    jitter: float = 3.0
    """The range of the noise on beliefs, which gives each elimination other cycles."""
    spare_nodes: int = 24
    """Nodes tried for cycles after a solution, beside as many as it took."""
    probes: int = 1
    """In a thorough leg."""
    probed_nodes: int = 40
    """Nodes tried for cycles for each fault of the best correction."""
    blur: float = 0.3
    """How far a probe forgets the other side, which has settled in favour of the best."""
    turns: int = 3
    answering_nodes: int = 30
    """The sides answer a rival in turn, each among this many nodes times the distance."""

    # Exchanges. Costs are in those of a usual fault.
    toll: float = 0.9
    """For opening as many checks as a usual node has."""
    most_excess: float = 0.52
    more_excess: float = 0.05
    """The limit, and its rise each time that the budget or the number of legs doubles."""
    excess_stride: float = 0.4
    even_noise: float = 0.12
    """The `Channel.noise` at which they may take as much work as a leg. In less
    noise, heavy answers are rare, and each may take far more. In more, legs do better."""
    least_work: float = 1500.0
    """Added to that work, as a few faults alone take next to none."""
    other_excess: float = 0.3
    """The limit on the side that is lightened only to tell the other of its links."""

    exact_work: float = 3e6
    """The budget of the exact search, which is about a tenth of a second."""

    # Whole classes
    judged_gap: float = 3.0
    """A rival this close is judged anew before each choice of the stop policy."""
    walked_gap: float = 2.5
    """A walk decides between two classes whose best corrections are this close."""
    walk_eliminations: int = 6
    walk_nodes: int = 26
    """Its moves come from so many eliminations, each over this many nodes for each fault."""
    most_move_cost: float = 12.0
    walk_sweeps: int = 200

    # The stop rule made by hand, as tuned on the records that the learned one was trained on
    trusted_sweeps: float = 9.0
    """A first leg that took no longer, times the effort, is accepted."""
    votes: float = 6.0
    elimination_vote: float = 0.5
    solutions_a_vote: float = 8.0
    """Where solutions keep disagreeing, this many count as a vote."""


MOST_LINK_SHARE = 0.45
"""Above this `Channel.link_share`, the whole graph is searched in place of its sides."""

_HASTY = 0.1
"""Up to this effort, a walk would cost more than the search."""

ON_CODES = SearchSettings(later_sweeps=8, fresh_every=12, longest_pause=15, jitter=2.0, votes=2.0)


def settings_for(usual: SearchSettings, effort: float, seed: int) -> SearchSettings:
    """Effort multiplies the legs allowed, and by its square root the votes and a walk's length."""
    effort = real_number("effort", effort, 0.001, 1000)
    return usual._replace(
        seed=seed,
        effort=effort,
        legs=math.ceil(usual.legs * effort),
        votes=usual.votes * math.sqrt(effort),
        walked_gap=usual.walked_gap if effort > _HASTY else 0.0,
        walk_sweeps=math.ceil(usual.walk_sweeps * math.sqrt(effort)),
    )

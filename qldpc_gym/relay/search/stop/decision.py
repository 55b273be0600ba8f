"""Whether to accept a region's answer, and how likely that is to be right."""

import math
from typing import Any, NamedTuple

from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import numbers
from qldpc_gym.policies.network import Dense, evaluate
from qldpc_gym.relay.search.regions import age
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Search
from qldpc_gym.relay.search.stop.features import tally

BY_VOTES, BY_NETWORK, FROM_OUTSIDE = range(3)


class Stopper(NamedTuple):
    kind: int
    effort_weight: float
    network: Dense
    """Searches on where its output, with that weight times the log of the effort, is above 0.
    Below an effort of 1 the log counts half, as the limit on legs is lower too."""
    confidence: Dense
    """The log-odds that the answer is right."""


@outline
def judge(network: Dense, search: Search) -> float:
    """The network's output for a region whose features are read."""
    return evaluate(network, numbers(search.stop_features))


@inline
def goes_on(settings: SearchSettings, stopper: Stopper, search: Search) -> bool:
    """For a region whose features are read."""
    if stopper.kind == BY_NETWORK:
        # A high effort also looks for a rival of every answer, however sure the network is.
        push = stopper.effort_weight * math.log(settings.effort)
        if push > 0 and age(search) < push / math.log(2):
            return True
        return judge(stopper.network, search) + max(push, push / 2) > 0
    seen = tally(search)
    return bool(needs_votes(settings, age(search), seen.sweeps, seen.votes, seen.solutions))


@inline
def needs_votes(
    settings: SearchSettings, legs: Any, sweeps: Any, votes: Any, solutions: Any
) -> Any:
    """The stop rule made by hand. Its `py_func` takes arrays, so that it is tuned as it runs."""
    is_slow = sweeps * settings.effort > settings.trusted_sweeps
    is_short = (votes < settings.votes) & (solutions < settings.votes * settings.solutions_a_vote)
    return (legs == 0) & is_slow | (legs > 0) & is_short

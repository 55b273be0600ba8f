"""Tune the stop rule made by hand on the records, and for the aim, of the learned one."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from agents.stop.iteration import emphasis
from agents.stop.searches import Searches
from qldpc_gym import StopPolicy
from qldpc_gym._types import Array
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.stop.decision import needs_votes

_VOTES, _SWEEPS = (1, 2, 4, 6, 8, 12, 16), (1, 2, 4, 6, 9, 14)


def goes_on(settings: SearchSettings, features: Array) -> Array:
    """The rule's actions, with the counts read back from the features."""
    seen = dict(zip(StopPolicy.features, features.T.astype(float), strict=True))
    legs, votes, against, sweeps = (
        np.round(2 * np.expm1((seen[name] + 1) / 2 * np.log1p(most))) / 2
        for name, most in (("legs", 1000), ("votes", 200), ("against", 200), ("sweeps", 16))
    )
    rule: Any = needs_votes
    return np.asarray(rule.py_func(settings, legs, sweeps, votes, votes + against))


def tune(records: Sequence[Searches], prices: Sequence[float]) -> dict[str, float]:
    """The settings with the least cost."""

    def cost(settings: SearchSettings) -> float:
        scores = (own.score(goes_on(settings, own.stop_features)) for own in records)
        parts = zip(records, prices, scores, strict=True)
        return sum(emphasis(own) * (failed + price * work) for own, price, (failed, work) in parts)

    tried = (SearchSettings(votes=v, trusted_sweeps=s) for v, s in product(_VOTES, _SWEEPS))
    best = min(tried, key=cost)
    return {"votes": best.votes, "trusted_sweeps": best.trusted_sweeps}

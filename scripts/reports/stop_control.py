"""Tune the stop rule made by hand on the records, and for the aim, of the learned one."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from agents.stop.iteration import emphasis
from agents.stop.searches import Searches
from qldpc_gym import StopPolicy
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.search.settings import SearchSettings

_CHOICES = {
    "votes": (1, 2, 4, 6, 8, 12, 16),
    "close_gap": (4, 8, 12, 16),
    "close_factor": (1, 2, 3, 6, 12),
    "fewest_legs": (1, 2),
    "trusted_sweeps": (1, 2, 4, 6, 9, 14),
}


def goes_on(rules: SearchSettings, stop_features: Array) -> Array:
    """`stopping.goes_on`, with the counts read back from the signs."""
    seen = dict(zip(StopPolicy.features, stop_features.T.astype(float), strict=True))
    legs, votes, against, sweeps = (
        np.round(2 * np.expm1((seen[name] + 1) / 2 * np.log1p(most))) / 2
        for name, most in (("legs", 1000), ("votes", 200), ("against", 200), ("sweeps", 16))
    )
    needed = rules.votes * np.where(20 * (seen["gap"] + 1) < rules.close_gap, rules.close_factor, 1)
    short = np.maximum(votes, (votes + against) / rules.solutions_a_vote) < needed
    later = short | (legs < rules.fewest_legs)
    return np.asarray(np.where(legs == 0, sweeps > rules.trusted_sweeps, later))


def tune(records: Sequence[Searches], prices: Sequence[float]) -> dict[str, float]:
    """The settings with the least cost, by a search over one pair of them after another."""

    def cost(settings: dict[str, float]) -> float:
        rules = SearchSettings()._replace(**settings)  # type: ignore[arg-type]
        scores = (searches.score(goes_on(rules, searches.stop_features)) for searches in records)
        parts = zip(records, prices, scores, strict=True)
        return sum(emphasis(own) * (failed + price * work) for own, price, (failed, work) in parts)

    best: dict[str, float] = {
        name: choices[len(choices) // 2] for name, choices in _CHOICES.items()
    }
    for pair in 2 * [
        ("fewest_legs", "trusted_sweeps"),
        ("votes", "close_factor"),
        ("votes", "close_gap"),
    ]:
        tried = product(*(_CHOICES[name] for name in pair))
        best = min((best | dict(zip(pair, values, strict=True)) for values in tried), key=cost)
    return best

"""Policy iteration on recorded searches.

For each choice, the records give the failures that searching on saved and the work that it took, if
the present policy goes on from there. The next policy's urge is fitted to the log of their ratio at
the price of work. So it searches on where that pays, and `effort` divides the price.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.stop.network import Layers, activations, fit
from agents.stop.searches import Searches
from qldpc_gym._types import Array

_USUAL_RATE = 5e-4
_FEWEST_FAILURES = 2.0
"""Added to those that were counted, which may be none."""

_ENOUGH_FAILURES = 40.0
"""Problems count alike once they have far more."""


def urges(layers: Layers, searches: Searches) -> Array:
    return np.asarray(activations(layers, searches.stop_features)[-1][:, 0])


def price(searches: Searches, actions: Array, elasticity: float) -> float:
    """In failures for a unit of work: 1% more work must save `elasticity` percent of them.

    That is at the usual error rate. At a higher one a percent is more failures, so less is asked.
    """
    failures, work = searches.score(actions)
    failures += _FEWEST_FAILURES
    share = np.clip((failures / searches.sums[0] / _USUAL_RATE) ** -0.5, 1 / 3, 1.2)
    return float(share * elasticity * failures / work)


def emphasis(searches: Searches) -> float:
    return float(1 / (searches.sums[1] + _ENOUGH_FAILURES))


def improve(
    layers: Layers,
    records: Sequence[Searches],
    prices: Sequence[float],
    generator: np.random.Generator,
    **fitting: Any,
) -> Layers:
    """One round, on the records of one problem or of many. `fitting` is passed to `fit`."""
    examples = []
    for searches, own_price in zip(records, prices, strict=True):
        urge, rows = urges(layers, searches), searches.goes_on
        saved, spent = searches.outlook(urge > 0, smoothed=True)
        scale = emphasis(searches) * searches.reach(urge)
        gain, loss = saved, own_price * spent
        examples.append((searches.stop_features[rows], (scale * gain)[rows], (scale * loss)[rows]))
    stop_features, gains, losses = map(np.concatenate, zip(*examples, strict=True))
    return fit(layers, stop_features, gains, losses, generator, **fitting)

"""What the environments show. Stored policies and models depend on all of it."""

from typing import NamedTuple

LLR_BOUND = 700.0
"""On the beliefs and priors that the paper's environments show."""

FEATURES = (
    "live",
    "unsatisfied",
    "history",
    "neighbours",
    "decision",
    "doubt",
    "belief",
    "wavering",
    "prior",
    "degree",
    "chains",
    "trouble",
    "fresh",
    "age",
    "strength_noise",
    "offset_noise",
)
WIDTH = len(FEATURES)
"""The features of a node in `QLDPC-Relay-v0`."""


class StopFeatures(NamedTuple):
    """Those of `QLDPC-Stop-v0`. Each is scaled to lie between -1 and 1."""

    legs: float
    votes: float
    against: float
    solved: float
    sweeps: float
    gap: float
    class_gap: float
    calm: float
    steady: float
    changes: float
    matched: float
    doubt: float
    early_doubt: float
    faults: float
    surprise: float
    cancelled: float
    cost: float
    dearest_fault: float
    cluster: float
    second_cluster: float
    neighbourhood: float
    crowd: float
    distance: float
    typical_cost: float
    noise: float
    degree: float
    size: float


STOP_FEATURES = StopFeatures._fields
COUNT = len(STOP_FEATURES)

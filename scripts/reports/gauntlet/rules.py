"""The rules. Each takes a trial and its problems, and says whether the decoder kept it."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import binom

from qldpc_gym import make_decoder
from qldpc_gym._checks import require
from qldpc_gym.codes.binary import Bits, Matrix
from qldpc_gym.jit.compile import Array
from reports.families import Instance
from reports.gauntlet.logicals import shortest_logical
from reports.gauntlet.trial import Trial

SIGNIFICANCE = 1e-4
"""With under a hundred tests, a decoder that just keeps the rules breaches in under 1% of runs."""

_LEAST_FALL = 2
"""A step up in distance divides the failures by this at least."""

_MOST_GROWTH = 1.5
"""Work for each detection event may grow by this much, as the ends of a memory are easier."""

_SCATTERED = 300


class Verdict(NamedTuple):
    kept: bool
    counts: str


def matching(trial: Trial, instance: Instance, *, shots: int) -> Verdict:
    """No more failures than plain PyMatching."""
    problem, build = instance.problem, require("pymatching", "benchmark").Matching
    if instance.circuit is None:
        weights = np.log(1 / problem.flip_chances - 1)
        peer = build.from_check_matrix(problem.h, weights, faults_matrix=problem.observables)
    else:
        peer = build(instance.circuit.detector_error_model(decompose_errors=True))
    return _against(trial, instance, shots, peer.decode_batch)


def osd(trial: Trial, instance: Instance, *, shots: int) -> Verdict:
    """No more failures than `bp-osd`."""
    peer = make_decoder("bp-osd", instance.problem)
    return _against(trial, instance, shots, lambda events: peer.predict(events).observables)


def singles(trial: Trial, instance: Instance) -> Verdict:
    """Every single fault is corrected. The distance must be 3 or more."""
    n = instance.problem.n
    faults = sparse.identity(instance.problem.h.shape[1], np.uint8, "csr")
    if instance.problem.sides == 2:
        faults = sparse.vstack([faults, faults[:n] + faults[n:]], "csr")
    return _corrects(trial, instance, faults)


def planted(trial: Trial, instance: Instance, *, distance: int) -> Verdict:
    """Up to a third of a shortest logical error is corrected: in any run, comb or scatter."""
    logical, most = shortest_logical(instance.problem, distance), distance // 3
    shapes = [step * np.arange(weight) for weight in range(1, most + 1) for step in (1, 2, 3)]
    places = [(shape + offset) % distance for shape in shapes for offset in range(distance)]
    rng = np.random.default_rng(trial.seed)
    places += [rng.choice(distance, most, replace=False) for _ in range(trial.scaled(_SCATTERED))]
    errors = sorted({tuple(np.sort(logical[chosen])) for chosen in places})
    faults = sparse.lil_matrix((len(errors), instance.problem.h.shape[1]), dtype=np.uint8)
    for row, columns in enumerate(errors):
        faults[row, columns] = 1
    return _corrects(trial, instance, faults.tocsr())


def falling(trial: Trial, *ladder: Instance, shots: int) -> Verdict:
    """Failures fall from each problem to the next, whose distance is larger."""
    counts = []
    for instance in ladder:
        events, flips = trial.sample(instance, shots)
        counts.append(int(_wrong(trial.predict(instance.problem, events).observables, flips).sum()))
    chance = min(_excess(b, a, 1 / (1 + _LEAST_FALL)) for a, b in pairwise(counts))
    failures = ", ".join(f"{count:,}" for count in counts)
    return Verdict(chance > SIGNIFICANCE, f"{failures} of {len(events):,} fail; p = {chance:.1g}")


def linear(trial: Trial, short: Instance, long: Instance, *, shots: int) -> Verdict:
    """Work grows no faster than the rounds. The short memory gets as many detectors in all."""
    work, longer = [], long.problem.h.shape[0] // short.problem.h.shape[0]
    for instance, count in ((short, shots * longer), (long, shots)):
        events, _ = trial.sample(instance, count)
        updates = trial.predict(instance.problem, events).updates
        work.append(updates.sum() / np.count_nonzero(events))
    counts = f"{work[0]:,.1f} and then {work[1]:,.1f} updates an event"
    return Verdict(bool(0 < work[1] <= _MOST_GROWTH * work[0]), counts)


def _against(trial: Trial, instance: Instance, shots: int, peer: Callable[[Bits], Any]) -> Verdict:
    events, flips = trial.sample(instance, shots)
    ours = _wrong(trial.predict(instance.problem, events).observables, flips)
    its = _wrong(peer(events), flips)
    only_ours, only_its = int(np.sum(ours & ~its)), int(np.sum(its & ~ours))
    chance = _excess(only_ours, only_its, 0.5)
    counts = f"{ours.sum():,} of {len(ours):,} fail, and the peer {its.sum():,}"
    alone = f"alone {only_ours} / {only_its}, p = {chance:.1g}"
    return Verdict(chance > SIGNIFICANCE, f"{counts}; {alone}")


def _corrects(trial: Trial, instance: Instance, faults: Matrix) -> Verdict:
    problem: Any = instance.problem
    events, flips = ((faults @ rows.T).toarray() & 1 for rows in (problem.h, problem.observables))
    prediction = trial.predict(problem, events)
    wrong = _wrong(prediction.observables, flips)
    surest = f", at confidence {prediction.confidence[wrong].max():.0f}" if wrong.any() else ""
    return Verdict(not wrong.any(), f"{wrong.sum():,} of {len(wrong):,} wrong{surest}")


def _wrong(predicted: Bits, flips: Bits) -> Array:
    return np.asarray((predicted != flips).any(axis=1))


def _excess(count: int, other: int, share: float) -> float:
    """The exact chance of so high a count, if it is due that share of the two."""
    return float(binom.sf(count - 1, count + other, share))

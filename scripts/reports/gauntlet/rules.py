"""The rules. Each takes a contender and its problems, and says whether the decoder kept it."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit
from scipy.stats import binom, poisson

from qldpc_gym import make_decoder
from qldpc_gym._checks import require
from qldpc_gym._types import Array, Bits, Matrix
from reports.families import Instance
from reports.gauntlet.contender import Contender
from reports.gauntlet.logicals import shortest_logical
from reports.peers import tesseract
from reports.planted import PlantedFrames, is_less_likely, light_logicals
from reports.uneven import sample

SIGNIFICANCE = 1e-4
"""With about 300 tests, a decoder that just keeps the rules breaches in 3% of runs."""

_LEAST_FALL = 2
"""A step up in distance divides the failures by this at least."""

_MOST_GROWTH = 1.5
"""Work for each detection event may grow by this much, as the ends of a memory are easier."""

_SCATTERED = 300
_LOGICAL_TRIES = 4
_CLOSE_CALL = 2.5
"""Within these log-odds, the likelier class can be that of the less likely error."""
_MOST_AVOIDABLE = 1e-3
"""The share of planted errors on a circuit that may get a far less likely answer."""
_PEERS_SHARE = 4
"""The confidence needs more shots than the peer has time for, which gets one in so many."""
_SURE, _MOST_FACTOR = 4, 3


class Verdict(NamedTuple):
    kept: bool
    counts: str


def matching(contender: Contender, instance: Instance, *, shots: int) -> Verdict:
    """No more failures than plain PyMatching."""
    problem, build = instance.problem, require("pymatching", "benchmark").Matching
    if instance.circuit is None:
        weights = np.log(1 / problem.flip_chances - 1)
        peer = build.from_check_matrix(problem.h, weights, faults_matrix=problem.observables)
    else:
        peer = build(instance.circuit.detector_error_model(decompose_errors=True))
    return _against(contender, instance, shots, peer.decode_batch)


def osd(contender: Contender, instance: Instance, *, shots: int) -> Verdict:
    """No more failures than `bp-osd`."""
    peer = make_decoder("bp-osd", instance.problem)
    return _against(contender, instance, shots, lambda events: peer.predict(events).observables)


def singles(contender: Contender, instance: Instance) -> Verdict:
    """Every single fault is corrected. The distance must be 3 or more."""
    n = instance.problem.n
    faults = sparse.identity(instance.problem.h.shape[1], np.uint8, "csr")
    if instance.problem.sides == 2:
        faults = sparse.vstack([faults, faults[:n] + faults[n:]], "csr")
    return _corrects(contender, instance, faults)


def planted(contender: Contender, instance: Instance, *, distance: int) -> Verdict:
    """Up to a third of a shortest logical error is corrected: in any run, comb or scatter."""
    logical, most = shortest_logical(instance.problem, distance), distance // 3
    shapes = [step * np.arange(weight) for weight in range(1, most + 1) for step in (1, 2, 3)]
    places = [(shape + offset) % distance for shape in shapes for offset in range(distance)]
    rng = np.random.default_rng(contender.seed)
    places += [
        rng.choice(distance, most, replace=False) for _ in range(contender.scaled(_SCATTERED))
    ]
    errors = sorted({tuple(np.sort(logical[chosen])) for chosen in places})
    faults = sparse.lil_matrix((len(errors), instance.problem.h.shape[1]), dtype=np.uint8)
    for row, columns in enumerate(errors):
        faults[row, columns] = 1
    return _corrects(contender, instance, faults.tocsr())


def light(contender: Contender, instance: Instance, *, shots: int) -> Verdict:
    """Under half of a light logical error is corrected: on a code always, on a circuit nearly.

    There a quarter as many shots also get ordinary noise, and only a wrong answer that is less
    likely than the error counts against the decoder.
    """
    problem = instance.problem
    logicals = light_logicals(problem, _LOGICAL_TRIES, contender.seed)
    alone = PlantedFrames(problem, logicals, in_noise=False)
    errors = alone.sample(contender.scaled(shots), seed=contender.seed).errors
    if problem.noise != "circuit":
        return _corrects(contender, instance, sparse.csr_matrix(errors))
    noisy = PlantedFrames(problem, logicals).sample(len(errors) // 4, seed=contender.seed)
    errors = np.vstack([errors, noisy.errors])
    prediction = contender.predict(problem, problem.syndrome(errors))
    wrong = _wrong(prediction.observables, problem.predict_observables(errors))
    avoidable = int(is_less_likely(contender.build(problem), errors[wrong], _CLOSE_CALL).sum())
    chance = poisson.sf(avoidable - 1, _MOST_AVOIDABLE * len(errors))
    counts = f"{wrong.sum():,} of {len(errors):,} wrong, {avoidable:,} with a less likely answer"
    return Verdict(bool(chance > SIGNIFICANCE), counts)


def falling(contender: Contender, *ladder: Instance, shots: int) -> Verdict:
    """Failures fall from each problem to the next, whose distance is larger."""
    counts = []
    for instance in ladder:
        events, flips = contender.sample(instance, shots)
        counts.append(
            int(_wrong(contender.predict(instance.problem, events).observables, flips).sum())
        )
    chance = min(_excess(b, a, 1 / (1 + _LEAST_FALL)) for a, b in pairwise(counts))
    failures = ", ".join(f"{count:,}" for count in counts)
    return Verdict(chance > SIGNIFICANCE, f"{failures} of {len(events):,} fail; p = {chance:.1g}")


def linear(contender: Contender, short: Instance, long: Instance, *, shots: int) -> Verdict:
    """Work grows no faster than the rounds. The short memory gets as many detectors in all."""
    work, longer = [], long.problem.h.shape[0] // short.problem.h.shape[0]
    for instance, count in ((short, shots * longer), (long, shots)):
        events, _ = contender.sample(instance, count)
        updates = contender.predict(instance.problem, events).updates
        work.append(updates.sum() / np.count_nonzero(events))
    counts = f"{work[0]:,.1f} and then {work[1]:,.1f} updates an event"
    return Verdict(bool(0 < work[1] <= _MOST_GROWTH * work[0]), counts)


def uneven(contender: Contender, instance: Instance, *, shots: int) -> Verdict:
    """No more failures than a peer with the same priors, and a confidence within three times.

    The peer is Tesseract on a code with fixed priors, and else `bp-osd`.
    """
    problem: Any = instance.problem
    errors, priors = sample(instance, contender.scaled(shots), contender.seed)
    events, flips = problem.syndrome(errors), problem.predict_observables(errors)
    prediction, few = contender.predict(problem, events, priors), slice(len(events) // _PEERS_SHARE)
    if priors is None and problem.noise != "circuit":
        its = tesseract(problem)(events[few])
    else:
        given = None if priors is None else priors[few]
        its = make_decoder("bp-osd", problem).predict(events[few], priors=given).observables
    wrong = _wrong(prediction.observables, flips)
    verdicts = [_paired(wrong[few], _wrong(its, flips[few]))]
    verdicts += [_calibrated(wrong, prediction.confidence, least) for least in (-np.inf, _SURE)]
    return Verdict(all(kept for kept, _ in verdicts), "; ".join(counts for _, counts in verdicts))


def _calibrated(wrong: Array, confidence: Array, least: float) -> Verdict:
    """Whether the failures above a confidence fit a mean within three times of its prediction."""
    seen, due = int(wrong[confidence >= least].sum()), expit(-confidence[confidence >= least]).sum()
    chance = min(poisson.sf(seen - 1, _MOST_FACTOR * due), poisson.cdf(seen, due / _MOST_FACTOR))
    where = "in all" if least < 0 else f"above {least:g}"
    return Verdict(bool(chance > SIGNIFICANCE), f"{seen:,} for {due:,.1f} predicted {where}")


def _against(
    contender: Contender, instance: Instance, shots: int, peer: Callable[[Bits], Any]
) -> Verdict:
    events, flips = contender.sample(instance, shots)
    ours = _wrong(contender.predict(instance.problem, events).observables, flips)
    return _paired(ours, _wrong(peer(events), flips))


def _paired(ours: Array, its: Array) -> Verdict:
    only_ours, only_its = int(np.sum(ours & ~its)), int(np.sum(its & ~ours))
    chance = _excess(only_ours, only_its, 0.5)
    counts = f"{ours.sum():,} of {len(ours):,} fail, and the peer {its.sum():,}"
    alone = f"alone {only_ours} / {only_its}, p = {chance:.1g}"
    return Verdict(chance > SIGNIFICANCE, f"{counts}; {alone}")


def _corrects(contender: Contender, instance: Instance, faults: Matrix) -> Verdict:
    problem: Any = instance.problem
    events, flips = ((faults @ rows.T).toarray() & 1 for rows in (problem.h, problem.observables))
    prediction = contender.predict(problem, events)
    wrong = _wrong(prediction.observables, flips)
    surest = f", at confidence {prediction.confidence[wrong].max():.0f}" if wrong.any() else ""
    return Verdict(not wrong.any(), f"{wrong.sum():,} of {len(wrong):,} wrong{surest}")


def _wrong(predicted: Bits, flips: Bits) -> Array:
    return np.asarray((predicted != flips).any(axis=1))


def _excess(count: int, other: int, share: float) -> float:
    """The exact chance of so high a count, if it is due that share of the two."""
    return float(binom.sf(count - 1, count + other, share))

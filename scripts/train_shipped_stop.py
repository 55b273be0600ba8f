"""Train the shipped stop policy and confidence from nothing, in an hour or two of one core.

A first, small pass records searches on generated problems under the guidance of a rule made by
hand. The networks from each pass guide the next, and the shipped ones are fitted to the last two.
The records are kept in FOLDER, so that a run can resume. Empty it after any change to the search.
"""

import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import click
import loky
import numpy as np
from reports.stop_control import tune
from reports.stop_problems import LESSONS, lesson
from scipy import special  # its functions, named alone, cannot be sent from a script to a worker
from scipy.linalg import block_diag

from agents import StopSettings
from agents.stop.iteration import emphasis, improve, price, urges
from agents.stop.network import Layers, fit, new_layers
from agents.stop.searches import Guides, Searches, record
from qldpc_gym import StopPolicy
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Array
from qldpc_gym.relay.policies.stop import FOLDER
from qldpc_gym.relay.solver import Solver

_WORK = 6e7
_SIZES = [len(StopPolicy.features), 48, 32, 1]
_CONFIDENCE_SIZES = [len(StopPolicy.features), 96, 48, 1]
_MOST_STRESS = 20
"""Sure answers seldom fail, and weigh up to this much more, so that their odds are fitted too."""
_CAUTION = 0.96
"""On families that it has not seen, the network is too sure of its surest answers."""
_SURE, _MORE_URGE = 7.5, 0.5
"""From this confidence on an answer is accepted, and below it the urge rises by this much."""
_DOUBTED_LEGS = 3
"""A quiet problem's answer gets these while its risk is over `_DOUBTED` times the usual one."""
_DOUBTED = 2.0
_PLANTED_RARITY = 2000
"""The ordinary frames for each planted one. BB144's circuit at 0.001 has about as many."""
_PLANTED_WORK = 2.5
_ROUNDS = 4
_PASSES = {"first": (4, 1 / 4, 10**9), "second": (1, 1.0, 10**9), "third": (2, 0.7, 2 * 10**9)}
"""Each takes one in so many problems, this share of the work on each, and seeds from this on."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def first_guides() -> Guides:
    """An answer is less sure the more of a logical error's cost lies among some close faults."""
    near = np.eye(len(StopPolicy.features))[:, [StopPolicy.features.index("neighbourhood")]]
    return Guides(StopPolicy([(8 * near, [0.0])]), StopPolicy([(-10 * near, [3.0])]))


def recorded(
    folder: Path, guides: Guides, scale: float, seed: int, number: int
) -> tuple[Searches, bool]:
    """A lesson's searches, and whether its priors are those of its frames."""
    path = folder / f"{number}.npz"
    if not path.exists():
        own, start = lesson(number), time.process_time()
        work = scale * own.share * _WORK
        solver = Solver(own.problem)
        searches = record(solver, own.source, seed + number, work, guides)
        if own.planted:
            planted = record(solver, own.planted, seed + number, _PLANTED_WORK * work, guides)
            rarity = _PLANTED_RARITY * planted.sums[0] / searches.sums[0]
            searches = Searches.joined([searches.repeated(rarity), planted])
        arrays: dict[str, Any] = searches._asdict()
        with atomic_write(path) as stream:
            np.savez(stream, **arrays, true_priors=own.has_true_priors)
        frames, wrong, _ = searches.sums
        counts = f"{wrong:,.0f} of {frames:,.0f} first answers wrong"
        click.echo(
            f"{number} {own.name} {own.problem}: {counts}, {time.process_time() - start:.1f} s"
        )
    with np.load(path) as stored:
        return Searches(*(stored[name] for name in Searches._fields)), bool(stored["true_priors"])


def _prices(records: list[Searches], layers: Layers) -> list[float]:
    return [price(own, urges(layers, own) > 0, StopSettings.elasticity) for own in records]


def tune_control(records: list[Searches], stop: Layers) -> None:
    """Print the settings for `"votes"`. A code is a problem whose answer can come before a leg."""
    for name, is_code in (("codes", True), ("circuits", False)):
        own = [one for one in records if (one.stop_features[one.goes_on, 0] == -1).any() == is_code]
        click.echo(f"the control on {name}: {tune(own, _prices(own, stop))}")


def fit_stop(records: list[Searches], steps: int) -> Layers:
    generator = np.random.default_rng(1)
    layers = new_layers(_SIZES, generator)
    for _ in range(_ROUNDS):
        prices = _prices(records, layers)
        layers = improve(layers, records, prices, generator, steps=steps, rate=3e-3, decay=0.1)
    return layers


def shift_work(records: list[Searches], stop: Layers, confidence: StopPolicy, steps: int) -> Layers:
    """Move work from the answers that are sure to those in doubt.

    Large, quiet problems have too few failures in their records to teach when searching is in vain.
    Here each problem counts alike, and each choice by the work of the step that it decides on.
    Their failures lie among the answers that are less sure than usual, however sure that is. Those
    get a few more legs, each with a new search for exchanges, unless matching is exact.
    """
    examples = []
    for own in records:
        urge, rows = urges(stop, own), np.flatnonzero(own.goes_on)
        features = own.stop_features[rows]
        wanted = np.minimum(urge[rows] + _MORE_URGE, _SURE - confidence.urge(features))
        wanted = np.maximum(wanted, _doubt(own, features, confidence))
        weights = (own.weight * own.reach(urge) * own.work)[rows + 1] / own.score(urge > 0)[1]
        examples.append(
            (features, weights * special.expit(wanted), weights * special.expit(-wanted))
        )
    inputs, go_on, accept = map(np.concatenate, zip(*examples, strict=True))
    generator = np.random.default_rng(3)
    return fit(stop, inputs, go_on, accept, generator, steps=steps, rate=1e-3, decay=0.02)


def _doubt(own: Searches, features: Array, confidence: StopPolicy) -> Array:
    """The log of each risk over that which buys a few more legs; minus infinity past those."""
    first = own.step == 0
    risks = special.expit(-confidence.urge(own.stop_features[first]))
    usual = max(own.weight[first] @ risks / own.sums[0], 1e-12)
    seen = dict(zip(StopPolicy.features, features.T, strict=True))
    legs = np.round(np.expm1((seen["legs"] + 1) / 2 * np.log1p(1000)))
    is_early = (legs > 0) & (legs < _DOUBTED_LEGS) & (seen["matched"] < 0)
    return np.where(is_early, -np.log(_DOUBTED * usual) - confidence.urge(features), -np.inf)


def with_rules(layers: Layers) -> Layers:
    """Three rules made by hand, as a few more units.

    One stops after very many votes or calm legs: on a strange graph, the network could use every
    leg. One goes on with an answer that has no vote after 30 legs, at a large distance with no
    matching: few records are so long, and hundreds of legs often mend those. One looks for a rival
    at a distance under 5, where the confidence in a single fault depends on the graph's details.
    """
    (first, first_biases), (second, second_biases), (last, last_biases) = layers
    sign = dict(zip(StopPolicy.features, np.eye(len(first)), strict=True))
    brakes = [(sign[name], -0.95) for name in ("votes", "against", "calm")]
    not_stuck = [
        (sign["votes"], 0.8),
        (-sign["legs"], 0),
        (-sign["distance"], 0.45),
        (sign["matched"], 0),
    ]
    not_short = [(sign["legs"], 0.75), (sign["distance"], 0.15), (-sign["faults"], -0.9)]
    weights, biases = zip(*brakes, *not_stuck, *not_short, strict=True)
    vetoes = (np.full((len(reasons), 1), -50) for reasons in (not_stuck, not_short))
    joins = block_diag(np.ones((len(brakes), 1)), *vetoes)
    return [
        (np.column_stack([first, *weights]), np.append(first_biases, biases)),
        (block_diag(second, joins), np.append(second_biases, [0, 1, 1])),
        (np.vstack([last, [[-400], [30], [30]]]), last_biases),
    ]


def fit_confidence(records: list[Searches], stop: Layers, guide: StopPolicy, steps: int) -> Layers:
    generator = np.random.default_rng(2)
    weights = np.concatenate([emphasis(s) * s.weight * s.reach(urges(stop, s)) for s in records])
    every = Searches.joined(records)
    weights *= np.clip(np.exp(guide.urge(every.stop_features) / 2), 1, _MOST_STRESS)
    examples = every.stop_features, weights * ~every.wrong, weights * every.wrong
    start = new_layers(_CONFIDENCE_SIZES, generator)
    *hidden, last = fit(start, *examples, generator, steps=6 * steps, rate=3e-3, decay=0.02)
    return [*hidden, (_CAUTION * last[0], _CAUTION * last[1])]


def fit_both(
    lessons: list[tuple[Searches, bool]], guides: Guides, steps: int
) -> tuple[Layers, Layers]:
    stop = fit_stop([searches for searches, _ in lessons], steps)
    trusted = [searches for searches, has_true_priors in lessons if has_true_priors]
    return stop, fit_confidence(trusted, stop, guides.confidence, steps)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--problems", type=click.IntRange(1), default=LESSONS)
@click.option(
    "--scale", type=click.FloatRange(0, min_open=True), default=1.0, help="Times the work."
)
@click.option("--steps", type=click.IntRange(1), default=15_000, help="Of Adam, in each round.")
@click.option("--threads", type=click.IntRange(1), default=1)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default=FOLDER)
def main(folder: Path, problems: int, scale: float, steps: int, threads: int, out: Path) -> None:
    warnings.filterwarnings("ignore", "A worker was restarted")  # a large problem is no leak
    guides, pool = first_guides(), loky.get_reusable_executor(threads, env=_ONE_THREAD)
    settings = {"problems": problems, "scale": scale, "steps": steps}
    kept, has_true_priors = defaultdict[int, list[Searches]](list), dict[int, bool]()
    for name, (every, share, seed) in _PASSES.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        numbers = np.random.default_rng(0).permutation(LESSONS)[: -(-problems // every)].tolist()
        task = partial(recorded, folder / name, guides, scale * share, seed)
        newest = lessons = list(pool.map(task, numbers))
        if name != "first":
            for number, (own, flag) in zip(numbers, newest, strict=True):
                kept[number].append(own.cut(guides.stop.urge(own.stop_features)))
                has_true_priors[number] = flag
        if name == "third":
            lessons = [(Searches.joined(parts), has_true_priors[n]) for n, parts in kept.items()]
        own_steps = -(-steps // every) if name == "first" else steps
        stop, layers = pool.submit(fit_both, lessons, guides, own_steps).result()
        confidence = StopPolicy(layers, settings=settings)
        if name == "third":
            records = [own for own, _ in newest]
            stop = pool.submit(shift_work, records, stop, confidence, steps).result()
        guides = Guides(
            StopPolicy(with_rules(stop), effort_weight=1, settings=settings), confidence
        )
    guides.stop.save(out / "default.npz")
    guides.confidence.save(out / "confidence.npz")
    tune_control([own for own, _ in lessons], stop)


if __name__ == "__main__":
    main()

"""Train the shipped stop policy and confidence, in about three quarters of an hour of one core.

Searches are recorded on generated problems, under the guidance of the present two networks, and
kept in FOLDER. Empty it after any change to the search.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np
from scipy.linalg import block_diag

from agents import StopSettings
from agents.stop.iteration import emphasis, improve, price, urges
from agents.stop.network import Layers, fit, new_layers
from agents.stop.searches import Searches, record
from qldpc_gym import StopPolicy
from qldpc_gym.decoders.pipeline import Pipeline
from qldpc_gym.files.atomic import atomic_write
from qldpc_gym.policies.stop import FOLDER, shipped_confidence
from reports.stop_control import tune
from reports.stop_problems import LESSONS, lesson

_WORK = 1.05e8
_SIZES = [len(StopPolicy.features), 48, 32, 1]
_CONFIDENCE_SIZES = [len(StopPolicy.features), 80, 40, 1]
_MOST_STRESS = 20
"""Sure answers seldom fail, and weigh up to this much more, so that their odds are fitted too."""
_CAUTION = 0.96
"""On families that it has not seen, the network is too sure of its surest answers."""
_ROUNDS = 4
_SEED = 10**9


def recorded(number: int, scale: float, folder: Path) -> tuple[Searches, bool]:
    """A lesson's searches, and whether its priors are those of its frames."""
    path = folder / f"{number}.npz"
    if not path.exists():
        name, problem, source, share = lesson(number)
        searches = record(Pipeline(problem), source, _SEED + number, scale * share * _WORK)
        arrays: dict[str, Any] = searches._asdict()
        with atomic_write(path) as stream:
            np.savez(stream, **arrays, honest=problem is source)
        frames, wrong, _ = searches.sums
        click.echo(f"{number} {name} {problem}: {wrong:,.0f} of {frames:,.0f} first answers wrong")
    with np.load(path) as stored:
        return Searches(*(stored[name] for name in Searches._fields)), bool(stored["honest"])


def _prices(records: list[Searches], layers: Layers) -> list[float]:
    return [price(own, urges(layers, own) > 0, StopSettings.elasticity) for own in records]


def tune_control(records: list[Searches], stop: Layers) -> None:
    """Print the settings for `"votes"`. A code is a problem whose answer can come before a leg."""
    for name, is_code in (("codes", True), ("circuits", False)):
        own = [one for one in records if (one.signs[one.goes_on, 0] == -1).any() == is_code]
        click.echo(f"the control on {name}: {tune(own, _prices(own, stop))}")


def fit_stop(records: list[Searches], steps: int) -> Layers:
    generator = np.random.default_rng(1)
    layers = new_layers(_SIZES, generator)
    for _ in range(_ROUNDS):
        prices = _prices(records, layers)
        layers = improve(layers, records, prices, generator, steps=steps, rate=3e-3, decay=0.1)
    return layers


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


def fit_confidence(records: list[Searches], stop: Layers, steps: int) -> Layers:
    generator = np.random.default_rng(2)
    weights = np.concatenate([emphasis(s) * s.weight * s.reach(urges(stop, s)) for s in records])
    every = Searches.joined(records)
    weights *= np.clip(np.exp(shipped_confidence().urge(every.signs) / 2), 1, _MOST_STRESS)
    examples = every.signs, weights * ~every.wrong, weights * every.wrong
    start = new_layers(_CONFIDENCE_SIZES, generator)
    *hidden, last = fit(start, *examples, generator, steps=6 * steps, rate=3e-3, decay=0.02)
    return [*hidden, (_CAUTION * last[0], _CAUTION * last[1])]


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
    folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(threads) as pool:
        lessons = list(pool.map(lambda number: recorded(number, scale, folder), range(problems)))
    records = [searches for searches, _ in lessons]
    stop = fit_stop(records, steps)
    confidence = fit_confidence([searches for searches, honest in lessons if honest], stop, steps)
    settings = {"problems": problems, "scale": scale, "steps": steps}
    StopPolicy(with_rules(stop), effort_weight=1, settings=settings).save(out / "default.npz")
    StopPolicy(confidence, settings=settings).save(out / "confidence.npz")
    tune_control(records, stop)

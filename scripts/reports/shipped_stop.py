"""Train the shipped stop policy and confidence, in about an hour of one core.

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
from qldpc_gym.policies.stop import FOLDER
from reports.stop_control import tune
from reports.stop_problems import LESSONS, lesson

_WORK = 1.05e8
_SIZES = [len(StopPolicy.features), 48, 32, 1]
_CAUTION = 0.93
"""On families that it has not seen, the network is too sure of its surest answers."""
_BRAKING, _BRAKE_FROM, _BRAKE = ("votes", "against", "calm"), 0.95, 400.0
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
    for name in ("codes", "circuits"):
        own = [one for one in records if (one.signs[:, 0] == -1).any() == (name == "codes")]
        click.echo(f"the control on {name}: {tune(own, _prices(own, stop))}")


def fit_stop(records: list[Searches], steps: int) -> Layers:
    generator = np.random.default_rng(1)
    layers = new_layers(_SIZES, generator)
    for _ in range(_ROUNDS):
        prices = _prices(records, layers)
        layers = improve(layers, records, prices, generator, steps=steps, rate=3e-3, decay=0.1)
    return layers


def with_brake(layers: Layers) -> Layers:
    """A few more units, which stop a search that has outlasted nearly all the records.

    On a graph unlike any that it has seen, the network could otherwise use every leg.
    """
    (first, first_biases), (second, second_biases), (last, last_biases) = layers
    watched = np.eye(len(first))[:, [*map(StopPolicy.features.index, _BRAKING)]]
    count = len(_BRAKING)
    second = block_diag(second, np.ones((count, 1)))
    return [
        (np.hstack([first, watched]), np.append(first_biases, [-_BRAKE_FROM] * count)),
        (second, np.append(second_biases, 0)),
        (np.vstack([last, [[-_BRAKE]]]), last_biases),
    ]


def fit_confidence(records: list[Searches], stop: Layers, steps: int) -> Layers:
    generator = np.random.default_rng(2)
    weights = np.concatenate([emphasis(s) * s.weight * s.reach(urges(stop, s)) for s in records])
    every = Searches.joined(records)
    examples = every.signs, weights * ~every.wrong, weights * every.wrong
    start = new_layers(_SIZES, generator)
    *hidden, last = fit(start, *examples, generator, steps=3 * steps, rate=3e-3, decay=0.03)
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
    StopPolicy(with_brake(stop), effort_weight=1, settings=settings).save(out / "default.npz")
    StopPolicy(confidence, settings=settings).save(out / "confidence.npz")
    tune_control(records, stop)

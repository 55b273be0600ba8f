"""Count how often rl-relay misses an error that is planted along a light logical error.

Each error holds as many faults of such a logical error as are under half of it, alone or with an
ordinary shot's noise. A wrong answer that is less likely than the error is the decoder's fault.
"""

from pathlib import Path

import click
import stim
from reports.planted import PlantedFrames, is_less_likely, light_logicals
from reports.timing import SEED

from qldpc_gym import Problem, make_decoder

_BATCH = 500


@click.command(help=__doc__)
@click.argument("circuit", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--divide", type=click.FloatRange(1), default=1.0, help="Divides every prior.")
@click.option("--shots", type=click.IntRange(1), default=5000, help="Of each kind.")
@click.option("--tries", type=click.IntRange(1), default=40, help="To find logical errors.")
@click.option("--seed", type=click.IntRange(0), default=SEED)
def main(circuit: Path, divide: float, shots: int, tries: int, seed: int) -> None:
    problem = Problem.from_circuit(stim.Circuit.from_file(circuit))
    problem = problem.with_priors(problem.flip_chances / divide)
    decoder = make_decoder("rl-relay", problem)
    logicals = light_logicals(problem, tries, seed)
    print(f"{len(logicals)} logical errors of {len(logicals[0])} faults")
    for name, in_noise in (("alone", False), ("in noise", True)):
        frames = PlantedFrames(problem, logicals, in_noise)
        wrong = 0
        avoidable = 0
        for first in range(0, shots, _BATCH):
            errors, events = frames.sample(min(_BATCH, shots - first), seed=seed, first=first)
            predicted = decoder.predict(events).observables
            is_wrong = (predicted != problem.predict_observables(errors)).any(axis=1)
            wrong += is_wrong.sum()
            avoidable += is_less_likely(decoder, errors[is_wrong]).sum()
        print(f"{name}: {wrong:,} of {shots:,} wrong, {avoidable:,} with a less likely answer")


if __name__ == "__main__":
    main()

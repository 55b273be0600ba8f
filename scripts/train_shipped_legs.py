"""Train a leg policy for each family of graphs. Each run goes on from the last one's policy."""

from dataclasses import replace
from pathlib import Path

import click
from reports.cases import bb360, colour_code, surface_circuit

from agents import LegSettings, train_legs
from qldpc_gym import LegPolicy, Problem
from qldpc_gym.relay.policies.legs import FOLDER

Runs = list[tuple[list[Problem], LegSettings]]


def cubic() -> Runs:
    """First solutions are the cheaper signal, so the runs with all the votes come last."""
    b1 = {rate: Problem.bit_flip("B1", rate) for rate in (0.07, 0.072, 0.073)}
    bb288 = Problem.bit_flip("BB288", 0.06)
    longer = Problem.bit_flip(bb360(), 0.065)
    return [
        ([b1[0.07]], LegSettings(1, 0.7, 30, effort=0.02, legs=10, weight_cost=0)),
        ([b1[0.07]], LegSettings(2, 2.5, 60, effort=0.02, legs=16, weight_cost=0)),
        ([b1[0.07], b1[0.073], bb288], LegSettings(3, 2.4, 42, weight_cost=0.1)),
        ([b1[0.072], longer], LegSettings(4, 2, 30, legs=24, weight_cost=0.1)),
    ]


def sparse_circuit() -> Runs:
    short = Problem.circuit_noise(colour_code(7), 0.003, 5, cycle="generic")
    long = Problem.circuit_noise(colour_code(7), 0.002, 7, cycle="generic")
    surface = Problem.from_circuit(surface_circuit(7, 7, 0.007))
    return [
        ([short, surface], LegSettings(2, 1, 36, weight_cost=0.4)),
        ([short, long, surface], LegSettings(3, 1.4, 30, weight_cost=0.4)),
    ]


FAMILIES = {"cubic": cubic, "sparse-circuit": sparse_circuit}


@click.command(help=__doc__)
@click.argument("families", nargs=-1, type=click.Choice(list(FAMILIES)))
@click.option("--scale", type=click.FloatRange(1e-5), default=1.0, help="Times the usual work.")
@click.option(
    "--out", type=click.Path(exists=True, file_okay=False, path_type=Path), default=FOLDER
)
def main(families: tuple[str, ...], scale: float, out: Path) -> None:
    for family in families or FAMILIES:
        policy = LegPolicy.random()
        for problems, settings in FAMILIES[family]():
            generations = max(round(settings.generations * min(10 * scale, 1)), 1)
            scaled = replace(settings, budget=settings.budget * scale, generations=generations)
            _, policy, checks = train_legs(problems, scaled, start=policy)
            print(*checks, sep="\n", flush=True)
        policy.save(out / f"{family}.npz")


if __name__ == "__main__":
    main()

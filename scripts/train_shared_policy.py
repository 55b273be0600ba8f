"""Train the shared policy that ships as qldpc_gym/policies/shared.json. Needs the `stim` extra.

It is the paper's Q-learning with one value for each kind of node, on a mix of graphs in turn.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import click
import numpy as np
import stim

from qldpc_gym import Problem
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Array
from qldpc_gym.bp.policies import shared
from qldpc_gym.bp.policies.training import Player, compiled_player
from qldpc_gym.bp.schedules.learning import Curve, new_agent
from qldpc_gym.bp.schedules.simulation import new_simulation


@dataclass(frozen=True)
class Settings:
    episodes: int = 4000
    """On each graph."""
    seed: int = 0
    max_iter: int = 3
    """Short, so that stalled episodes do not crowd out the rest."""
    learning_rate: float = 0.01
    discount: float = 0.3
    """Low, as what follows a step depends more on the graph than on the kind of node."""
    epsilon_start: float = 0.3
    epsilon_min: float = 0.05


def stim_circuit(task: str, distance: int, rounds: int, rate: float) -> Problem:
    noises = "after_clifford_depolarization", "before_round_data_depolarization"
    flips = "before_measure_flip_probability", "after_reset_flip_probability"
    rates = dict.fromkeys(noises + flips, rate)
    circuit = stim.Circuit.generated(task, distance=distance, rounds=rounds, **rates)
    return Problem.from_circuit(circuit)


def training_mix() -> list[Problem]:
    """B1, BB288 and the circuits of BB144 are kept out, to test on."""
    circuits = [("A5", 1e-4, 2), ("Steane", 2e-3, 3), ("toric4", 1e-3, 3)]
    codes = [("BB144", 0.04, 0.06), ("A5", 0.04, 0.06), ("toric8", 0.04, 0.06), ("B2", 0.03, 0.05)]
    return [
        *(Problem.circuit_noise(*circuit, cycle="generic") for circuit in circuits),
        Problem.circuit_noise("BB72", 5e-4, 2),
        stim_circuit("color_code:memory_xyz", 7, 2, 0.001),
        stim_circuit("color_code:memory_xyz", 5, 3, 0.002),
        stim_circuit("surface_code:rotated_memory_z", 3, 3, 0.004),
        *(Problem.bit_flip(code, rate) for code, rate, _ in codes),
        *(Problem.depolarizing(code, rate) for code, _, rate in codes),
    ]


def counting_player(problem: Problem, max_iter: int) -> Player:
    simulation = new_simulation([problem], max_iter=max_iter)
    graph = shared.counting_graph(simulation.world.graph, problem)
    # The reward is over the degree plus one: clearing four checks must beat clearing three.
    world = simulation.world._replace(graph=graph._replace(degree=graph.degree + 1))
    frame = simulation.frame._replace(local_state=np.zeros((1, problem.n), np.uint8))
    return compiled_player(simulation._replace(world=world, frame=frame))


def train(problems: list[Problem], settings: Settings) -> Array:
    """The mean of the Q-values over the second half of the run."""
    _, bad, good = np.indices(shared.SHAPE).reshape(3, -1)
    # A rare kind stays near its start, which is about what a flip of it would earn.
    values = ((bad - good) / np.maximum(bad + good, 1) + 0.02 * bad).astype(np.float32)
    players = []
    total = np.zeros(len(values))
    for problem in problems:
        entry = shared.kinds(problem, shared.counting_states(problem)).ravel()
        agent = new_agent(values, entry, problem.n, settings.learning_rate, settings.discount)
        players.append((counting_player(problem, settings.max_iter), agent))
    generator = np.random.default_rng(settings.seed)
    half = settings.episodes // 2
    for episode in range(settings.episodes):
        decayed = settings.epsilon_start * (1 - episode / settings.episodes)
        epsilon = np.full(1, max(decayed, settings.epsilon_min))
        for play, agent in players:
            play(agent, generator.integers(2**62, size=1), epsilon, Curve(*np.zeros((4, 1))))
        if episode >= half:
            total += values
    return total / (settings.episodes - half)


@click.command(help=__doc__)
@click.option("--episodes", type=click.IntRange(1), default=Settings.episodes, help="A graph.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=shared.SHIPPED)
def main(episodes: int, out: Path) -> None:
    settings = Settings(episodes)
    values = train(training_mix(), settings).round(4).tolist()
    record = {"version": shared.FORMAT_VERSION, "settings": asdict(settings), "values": values}
    with atomic_write(out) as stream:
        stream.write(json.dumps(record).encode() + b"\n")
    print(f"wrote {out}: {shared.SharedPolicy(np.array(values)).digest}")


if __name__ == "__main__":
    main()

"""The benchmark's parts on `rl-relay`: beside its peers, on long memories, and with priors."""

from functools import partial
from pathlib import Path

import numpy as np

from qldpc_gym import Problem, make_decoder, memory_circuit
from reports import families, uneven
from reports.cases import surface_circuit
from reports.circuit_peers import circuit_predictor, usual_peers
from reports.lattices import rotated_code
from reports.timing import OURS, SEED, Ratios, duel, format_duel, race


def circuits(scale: float, circuit: Path | None) -> Ratios:
    cases = {
        "Surface code, d = 5, p = 0.004": (surface_circuit(5, 5, 0.004), 20_000),
        "BB72, 6 rounds, p = 0.003": (memory_circuit("BB72", 0.003, rounds=6), 4000),
    }
    for title, (case, shots) in cases.items():
        decoders = {name: circuit_predictor(name, case) for name in (OURS, *usual_peers(case))}
        records = duel(Problem.from_circuit(case), decoders, int(shots * scale) + 10, 30 * scale)
        print(f"### {title}\n\n{format_duel(records)}\n", flush=True)
        for peer in list(records)[1:]:
            yield (
                f"`rl-relay` against {peer}: {title}",
                f"{records[peer].seconds_per_shot / records[OURS].seconds_per_shot:.3g}x",
            )


def memories(scale: float, circuit: Path | None) -> Ratios:
    """Each length decodes the same number of rounds in all."""
    surface = partial(surface_circuit, 5, noise=0.004)
    bicycle = partial(memory_circuit, "BB72", 0.003)
    for title, build, usual_lengths, rounds in (
        ("the d = 5 surface code at p = 0.004", surface, (10, 100, 1000), 250_000),
        ("BB72 at p = 0.003", bicycle, (12, 120), 36_000),
    ):
        lengths = [length for length in usual_lengths if length < 0.5 * rounds * scale]
        runs = []
        rates = []
        for length in lengths:
            case = build(rounds=length)
            shots = max(int(rounds * scale) // length, 10)
            sampler = case.compile_detector_sampler(seed=SEED)
            events, flips = sampler.sample(shots, separate_observables=True)
            decoder = make_decoder(OURS, Problem.from_circuit(case))
            failed = int((decoder.predict(events).observables != flips).any(axis=1).sum())
            rates.append(f"{failed:,} of {shots:,}")
            runs.append((partial(decoder.predict, events[: shots // 10]), shots // 10))
        seconds = np.divide(race(*(run for run, _ in runs)), [count for _, count in runs])
        for at in range(1, len(lengths)):
            measure = f"Time for {lengths[at]:,} rounds of {title} against {lengths[at - 1]}"
            counts = f"{rates[at]} fail against {rates[at - 1]}"
            yield measure, f"{seconds[at] / seconds[at - 1]:.1f}x ({counts})"


def priors(scale: float, circuit: Path | None) -> Ratios:
    """What it costs `rl-relay` to be given uneven priors for each shot."""
    surface = families.from_circuit(surface_circuit(5, 5, 0.003), "surface")
    repeated = families.repeated_flips(rotated_code(9, 9), 9, 0.01)
    for title, instance in {
        "surface circuit, soft readout": uneven.soft_readout(surface, 0.02),
        "surface circuit, 4% erased and no other noise": uneven.erasures(surface, 0.04, 0),
        "surface circuit, 1% erased": uneven.erasures(surface, 0.01),
        "phenomenological noise, 10% erased": uneven.erasures(repeated, 0.1),
    }.items():
        problem = instance.problem
        shots = int(1000 * scale) + 10
        errors, rows = uneven.sample(instance, shots, SEED)
        predict = make_decoder(OURS, problem).predict
        usual = problem.sample(shots, seed=SEED)
        slow, even, own = race(
            partial(predict, problem.syndrome(errors), priors=rows),
            partial(predict, usual.syndromes, priors=np.tile(problem.priors, (shots, 1, 1))),
            partial(predict, usual.syndromes),
        )
        ratios = f"{slow / even:.1f}x even ones for each shot, {slow / own:.1f}x the problem's own"
        yield f"Time with uneven priors: {title}", f"{ratios} ({1e6 * slow / shots:,.0f} µs)"

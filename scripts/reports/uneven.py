"""Noise that is not uniform: bias, erasures, soft readout, bursts and dead qubits.

Each function takes an instance from `families.py`, and gives one with the same graph or circuit
under other noise. Erasures and soft priors differ from shot to shot.
"""

from functools import partial
from typing import Any

import numpy as np
import stim
from scipy import sparse
from scipy.special import expit, ndtri

from qldpc_gym import Problem
from qldpc_gym._types import Array, Bits
from qldpc_gym.problems.twins import find_twins
from reports.families import Instance, from_circuit
from reports.noise import instruction

_MEASUREMENTS = "M", "MX", "MR", "MRX", "MPP"


def biased(instance: Instance, paulis: str, bias: float) -> Instance:
    """The `paulis`, such as `"Y"` or `"XY"`, become `bias` times as likely as the others together.

    On a circuit, each qubit of a noisy gate gets such a channel on its own.
    """
    favoured = np.isin(list("XYZ"), list(paulis))
    shares = np.where(favoured, 1 / favoured.sum(), 1 / bias / (~favoured).sum())
    shares, problem = shares / shares.sum(), instance.problem
    if instance.circuit is None:
        return Instance(problem.with_priors(np.outer(1 - problem.priors[:, 0], shares)))
    circuit = stim.Circuit()
    for step in instance.circuit.flattened():
        if step.name.startswith("DEPOLARIZE"):
            chances = step.gate_args_copy()[0] / int(step.name[-1]) * shares
            for pauli, chance in zip("XYZ", chances, strict=True):
                circuit.append(f"{pauli}_ERROR", step.targets_copy(), chance)
        else:
            circuit.append(step)
    return from_circuit(circuit, problem.name)


def burst(instance: Instance, rate: float, when: float = 0.5) -> Instance:
    """Depolarize a circuit's data once, this share of the way through, or a quarter of a code."""
    problem = instance.problem
    if instance.circuit is None:
        places = np.roll(np.arange(problem.n), int(when * problem.n))[: problem.n // 4 + 1]
        return _with_rate(problem, places, rate)
    steps, data, ends = _rounds(instance.circuit)
    return _with_noise(instance, steps, [ends[int(when * len(ends))]], data, rate)


def dead_qubit(instance: Instance, which: float = 0.5) -> Instance:
    """One data qubit, this share of the way through them, is fully depolarized in every round."""
    problem = instance.problem
    if instance.circuit is None:
        return _with_rate(problem, int(which * problem.n), _erased_rate(problem))
    steps, data, ends = _rounds(instance.circuit)
    return _with_noise(instance, steps, ends, [data[int(which * len(data))]], 0.75)


def erasures(instance: Instance, share: float, rest: float = 1.0) -> Instance:
    """In each shot this share of the nodes is erased, and the others have `rest` of their noise."""
    return Instance(instance.problem, None, partial(_erase, instance.problem, share, rest))


def soft(instance: Instance, share: float = 1.0) -> Instance:
    """This share of the nodes is read with Gaussian noise, which tells how likely each is wrong."""
    problem = instance.problem
    chosen = np.random.default_rng(0).random(problem.n) < share
    return Instance(problem, None, partial(_soften, problem, chosen))


def soft_readout(instance: Instance, rate: float) -> Instance:
    """A circuit's measurements are misread at this rate, and each tells how likely that is."""
    problem, only_readout = instance.problem, stim.Circuit()
    for step in instance.circuit.without_noise().flattened():
        noise = [0.01] if step.name in _MEASUREMENTS else step.gate_args_copy()
        only_readout.append(step.name, step.targets_copy(), noise)
    misread = Problem.from_circuit(only_readout)
    columns = find_twins(*(sparse.vstack([p.h, p.observables]) for p in (misread, problem)))
    chosen = np.isin(np.arange(problem.n), columns)
    problem = problem.with_priors(np.where(chosen, rate, problem.flip_chances))
    return Instance(problem, None, partial(_soften, problem, chosen))


def bad_gates(instance: Instance, channel: str, share: float, seed: int = 0) -> Instance:
    """This share of the CNOTs' targets is followed by a channel, such as `"Y_ERROR(0.5)"`."""
    circuit, generator = stim.Circuit(), np.random.default_rng(seed)
    for step in instance.circuit.flattened():
        circuit.append(step)
        if step.name == "CX":
            qubits = [target.value for target in step.targets_copy() if target.is_qubit_target]
            chosen = np.compress(generator.random(len(qubits)) < share, qubits)
            circuit += stim.Circuit(instruction(channel, chosen))
    return from_circuit(circuit, instance.problem.name)


def sample(instance: Instance, shots: int, seed: int) -> tuple[Bits, Array | None]:
    """Errors; and the priors that each was drawn from, unless they are the problem's."""
    if instance.shot_priors is None:
        return instance.problem.sample(shots, seed=seed).errors, None
    generator = np.random.default_rng(seed)
    priors = instance.shot_priors(shots, generator)
    draws = generator.random((*priors.shape[:2], 1))
    values = (draws >= priors.cumsum(axis=2)[..., :-1]).sum(axis=2).astype(np.uint8)
    return values if priors.shape[2] == 2 else np.hstack([values & 1, values >> 1]), priors


def _erase(
    problem: Problem, share: float, rest: float, shots: int, generator: np.random.Generator
) -> Array:
    priors = _scaled(problem, np.full((shots, problem.n), rest))
    priors[generator.random((shots, problem.n)) < share] = 1 / priors.shape[2]
    return priors


def _soften(problem: Problem, chosen: Array, shots: int, generator: np.random.Generator) -> Array:
    """A signal of 1 in noise that misreads it as often as the node's prior says."""
    rates = np.clip(1 - problem.priors[:, 0], 1e-12, 0.49)
    spread = -1 / ndtri(rates)
    signal = 1 + spread * generator.standard_normal((shots, problem.n))
    return _scaled(problem, np.where(chosen, expit(-2 * np.abs(signal) / spread**2) / rates, 1))


def _scaled(problem: Problem, factors: Array) -> Array:
    priors = np.asarray(problem.priors) * factors[..., None]
    priors[..., 0] = 1 - priors[..., 1:].sum(axis=-1)
    return np.asarray(priors)


def _erased_rate(problem: Problem) -> float:
    return 0.5 if problem.sides == 1 else 0.75


def _with_rate(problem: Problem, nodes: Any, rate: float) -> Instance:
    priors = problem.priors.copy()
    priors[nodes] = [1 - rate, *[rate / (priors.shape[1] - 1)] * (priors.shape[1] - 1)]
    return Instance(problem.with_priors(priors))


def _rounds(circuit: Any) -> tuple[list[Any], list[int], list[int]]:
    """Its instructions; the qubits that are measured once; where each round's detectors end."""
    steps = list(circuit.flattened())
    measured = [t.value for s in steps if s.name in _MEASUREMENTS for t in s.targets_copy()]
    qubits, times = np.unique(measured, return_counts=True)
    data = qubits[times == 1].tolist() or qubits.tolist()
    names = [step.name for step in steps]
    ends = [at for at in range(1, len(steps)) if names[at - 1] == "DETECTOR" != names[at]]
    return steps, data, ends[:-1] or ends


def _with_noise(
    instance: Instance, steps: list[Any], places: list[int], qubits: list[int], rate: float
) -> Instance:
    circuit = stim.Circuit()
    for at, step in enumerate(steps):
        if at in places:
            circuit.append("DEPOLARIZE1", qubits, rate)
        circuit.append(step)
    return from_circuit(circuit, instance.problem.name)

"""Seeded problems for the tests. Few largest degrees are used, as each is compiled anew."""

import numpy as np
import stim

from qldpc_gym import CSSCode, Problem, QTable, StopPolicy, hypergraph_product, make_decoder
from qldpc_gym.decoders.registry import DECODERS, decoder_options

NAMES = list(DECODERS)


def irregular_matrix(rng, rows, columns, max_degree):
    """Column weights from 0 to `max_degree`, both included."""
    h = np.zeros((rows, columns), np.uint8)
    for column, degree in enumerate([max_degree, 0, *rng.integers(1, max_degree, columns - 2)]):
        h[rng.choice(rows, degree, replace=False), column] = 1
    return h[:, rng.permutation(columns)]


def irregular_binary(seed, max_degree=4):
    rng = np.random.default_rng(seed)
    h = irregular_matrix(rng, 4 * max_degree, 26, max_degree)
    return Problem.from_matrix(h, rng.uniform(0.02, 0.25, 26))


def irregular_pauli(seed, max_degree=4):
    rng = np.random.default_rng(seed)
    while True:
        first = irregular_matrix(rng, max_degree, 4, max_degree)
        code = hypergraph_product(first, irregular_matrix(rng, 3, 4, 3))
        problem = Problem.pauli(code, *rng.uniform(0.01, 0.07, (3, code.n)))
        if problem.max_degree == max_degree:
            return problem


def uneven(code, sides, seed=0):
    """A catalogue code whose priors all differ, so that no decision hangs on a tie."""
    plain = Problem.bit_flip(code, 0.05)
    rng = np.random.default_rng(seed)
    if sides == 1:
        return Problem.from_matrix(plain.h, rng.uniform(0.04, 0.08, plain.n), plain.observables)
    return Problem.pauli(code, *rng.uniform(0.02, 0.04, (3, plain.n)))


def random_table(problem, seed=0):
    return QTable(
        np.random.default_rng(seed).normal(size=(2**problem.state_bits, problem.n)), problem
    )


def any_decoder(name, problem, **options):
    if "policy" in decoder_options(name):
        options["policy"] = random_table(problem)
    return make_decoder(name, problem, **options)


def memory_circuit(noise=0.02):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=5,
        rounds=4,
        before_round_data_depolarization=noise,
        before_measure_flip_probability=noise,
    )


def first_remaining(observation):
    return int(observation["action_mask"].argmax())


def play(env, observation, choose=first_remaining):
    """Every step's result, to the end of the episode."""
    steps = [env.step(choose(observation))]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(choose(steps[-1][0])))
    return steps


def counts(results):
    """All that a simulation counts; its time is left out."""
    return [(r.strong_id, r.shots, r.errors, +r.counts) for r in results]


def surface_circuit(distance, rounds, noise=0.006):
    kinds = "after_clifford_depolarization", "before_measure_flip_probability"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        **dict.fromkeys(kinds, noise),
    )


def colour_code(distance):
    """The triangular 6.6.6 code: on a triangular lattice, every third site is a face."""
    side = 3 * (distance - 1) // 2
    sites = [(a, b) for a in range(side + 1) for b in range(side + 1 - a)]
    qubits, faces = (
        [s for s in sites if ((s[0] - s[1]) % 3 == 1) == face] for face in (False, True)
    )
    steps = (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)
    h = [[(qa - fa, qb - fb) in steps for qa, qb in qubits] for fa, fb in faces]
    return CSSCode(h, h)


def accepting(urge=-1.0):
    return StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [urge])])


def searching():
    return accepting(1.0)

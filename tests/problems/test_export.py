import pickle

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import irregular_binary, surface_circuit

from qldpc_gym import Problem, memory_circuit
from qldpc_gym.problems.generic import with_generic_noise


def errors(dem):
    return [step for step in dem.flattened() if step.type == "error"]


def parts(error):
    return frozenset(frozenset(map(str, group)) for group in error.target_groups())


@given(st.integers(0, 1000))
def test_a_model_reads_back_as_the_problem_that_wrote_it(seed):
    plain = irregular_binary(seed)
    observables = np.random.default_rng(seed).random((3, plain.n)) < [[0.3], [0.1], [0]]
    problem = Problem.from_matrix(plain.h, plain.flip_chances, observables)
    assert Problem.from_dem(problem.to_dem()).digest() == problem.digest()


@pytest.mark.parametrize("source", ["circuit", "model", "merged model"])
def test_coordinates_and_decompositions_are_stims_own(source):
    circuit = surface_circuit(3, 7)
    stims = circuit.detector_error_model(decompose_errors=True)
    problem = Problem.from_circuit(circuit) if source == "circuit" else Problem.from_dem(stims)
    problem = problem.merged() if source == "merged model" else problem
    changed = pickle.loads(pickle.dumps(problem.with_priors(problem.flip_chances / 2)))
    ours = changed.to_dem()
    assert Problem.from_dem(ours).digest() == changed.digest()
    assert ours.get_detector_coordinates() == circuit.get_detector_coordinates()
    written, known = ([*map(parts, errors(dem))] for dem in (ours, stims))
    assert written == known if source == "model" else set(written) <= set(known)


def test_a_model_that_is_not_decomposed_keeps_its_coordinates():
    circuit = memory_circuit("BB72", 0.001, rounds=2)
    for problem in (
        Problem.circuit_noise("BB72", 0.001, rounds=2),
        Problem.from_dem(circuit.detector_error_model()),
    ):
        dem = problem.to_dem()
        assert dem.get_detector_coordinates() == circuit.get_detector_coordinates()
        assert Problem.from_dem(dem).digest() == problem.digest()


def test_pauli_noise_becomes_the_independent_errors_that_stim_makes_of_it():
    dem = Problem.depolarizing("Steane", 0.3).to_dem()
    one_qubit = stim.Circuit(
        "MPP X0*X1 Z0*Z1\nDEPOLARIZE1(0.3) 0\nMPP X0*X1 Z0*Z1\n"
        "DETECTOR rec[-1] rec[-3]\nDETECTOR rec[-2] rec[-4]"
    )
    (chance,) = errors(one_qubit.detector_error_model())[0].args_copy()
    assert [error.args_copy()[0] for error in errors(dem)] == pytest.approx([chance] * 21)
    biased = Problem.pauli("Steane", 0.01, 0.05, 0.2)
    exported = Problem.from_dem(biased.to_dem())
    rates = [problem.sample(20_000, seed=1)[1].mean(axis=0) for problem in (biased, exported)]
    assert np.allclose(*rates, atol=0.02)


@pytest.mark.parametrize("kind", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_generic_noise_has_every_error_of_stims_noise(kind):
    names = "after_clifford_depolarization", "before_round_data_depolarization"
    names += "before_measure_flip_probability", "after_reset_flip_probability"
    circuit = stim.Circuit.generated(kind, distance=3, rounds=3, **dict.fromkeys(names, 0.01))
    generic = with_generic_noise(circuit.without_noise())
    assert generic.without_noise() == circuit.without_noise().flattened()
    ours, stims = ({*map(parts, errors(c.detector_error_model()))} for c in (generic, circuit))
    assert stims <= ours


def test_generic_noise_fits_controls_products_and_joined_gates():
    circuit = stim.Circuit("""
        R 0 1 2
        CX sweep[0] 0 0 1 1 2
        MPAD 1
        MPP Z0*Z1 !Z1*Z2
        MZZ 0 2
        CX rec[-1] 0
        SPP Z0*Z1*Z2
        DETECTOR rec[-1] rec[-2] rec[-3]
        MRY 1
    """)
    noisy = with_generic_noise(circuit)
    assert noisy.without_noise() == circuit
    assert "CX 0 1\nDEPOLARIZE2(0.001) 0 1\nCX 1 2" in str(noisy)
    assert 0 < noisy.compile_detector_sampler(seed=1).sample(5000).mean() < 0.03

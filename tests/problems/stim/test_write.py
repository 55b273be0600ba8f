import itertools
import pickle

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import irregular_binary, surface_circuit

from qldpc_gym import Problem, learn_priors, memory_circuit
from qldpc_gym.problems.stim.noise import with_generic_noise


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
    biased = Problem.pauli("Steane", 0.03, 0.05, 0.2)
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


@pytest.mark.parametrize("product", ["X0*X0", "X0*Z1*X0", "Z0*Z0*Z0", "!Z1*Z1 Z1*Z0*Z0*Z2"])
def test_a_product_may_name_a_qubit_twice(product):
    circuit = stim.Circuit(f"R 0 1 2\nSPP Z0*Z1*Z1\nMPP {product}\nDETECTOR(1234567) rec[-1]")
    with pytest.warns(UserWarning, match="generic noise"):
        fitted = learn_priors(Problem.from_circuit(circuit), np.eye(20, 1).repeat(20, axis=0))
    dem = fitted.to_dem()
    assert dem.compile_sampler(seed=1).sample(5000)[0].mean() == pytest.approx(0.05, abs=0.02)
    assert dem.get_detector_coordinates() == {0: [1234567]}


def test_correlated_matching_takes_pauli_noise_and_gains_by_it():
    pymatching = pytest.importorskip("pymatching")
    problem = Problem.depolarizing("toric10", 0.1)
    drawn, events = problem.sample(1500, seed=1)
    flips, failures = problem.predict_observables(drawn), []
    for correlated in (False, True):
        option = {"enable_correlations": correlated}
        matching = pymatching.Matching.from_detector_error_model(problem.to_dem(), **option)
        failures.append((matching.decode_batch(events, **option) != flips).any(axis=1).sum())
    assert failures[1] < 0.6 * failures[0] < 0.06 * 1500


def test_a_y_error_is_its_x_part_and_its_z_part():
    written = [*map(parts, errors(Problem.depolarizing("Steane", 0.1).to_dem()))]
    assert written[14:] == [x | z for x, z in zip(written[:7], written[7:14], strict=True)]


def test_a_hyperedge_is_decomposed_wherever_its_parts_are():
    circuit = stim.Circuit("""
        E(0.02) X0 X1
        E(0.02) X2 X3
        REPEAT 5 {
            E(0.01) X0 X1 X2 X3
        }
        M 0 1 2 3
    """)
    for index in range(4):
        circuit.append("DETECTOR", [stim.target_rec(index - 4)])
    model = stim.DetectorErrorModel("error(0.1) D0 D1 ^ D2 D3\nerror(0.2) D0 D1 D2 D3")
    halves = {frozenset({"D0", "D1"}), frozenset({"D2", "D3"})}
    for problem in (Problem.from_circuit(circuit), Problem.from_dem(model).merged()):
        assert halves in [*map(parts, errors(problem.to_dem()))]


def channel(x, y, z):
    """The chances of X, Y and Z from independent ones, by listing the eight cases."""
    total = np.zeros(4)
    for happened in itertools.product((0, 1), repeat=3):
        pauli = np.bitwise_xor.reduce(np.multiply(happened, [1, 3, 2]))
        total[pauli] += np.where(happened, (x, y, z), 1 - np.array((x, y, z))).prod()
    return total[[1, 3, 2]]


def exported(px, py, pz):
    written = errors(Problem.pauli("Steane", px, py, pz).to_dem())
    x, z, y = (error.args_copy()[0] for error in written[::7])
    return x, y, z


@pytest.mark.filterwarnings("error")
def test_every_channel_of_independent_errors_is_exported_exactly():
    for chances in itertools.product([0, 0.1, 0.5, 0.8, 1], repeat=3):
        assert channel(*exported(*channel(*chances))) == pytest.approx(channel(*chances), abs=1e-13)
    assert {e.args_copy()[0] for e in errors(Problem.depolarizing("Steane", 0.75).to_dem())} == {
        0.5
    }


def test_a_channel_that_no_independent_errors_make_is_refused_if_it_is_far_off():
    assert exported(0.01, 0, 0.02) == (0.01, 0, 0.02)
    for chances in [(2 / 3, 1 / 6, 1 / 6), (0.05, 0, 0.05)]:
        with pytest.raises(ValueError, match="no independent errors make the Pauli channel"):
            exported(*chances)


@pytest.mark.parametrize("source", ["circuit", "model", "merged model"])
@pytest.mark.parametrize("detectors", [1, 3], ids=["decomposed", "not decomposed"])
def test_tags_and_every_digit_are_kept(source, detectors):
    detector = f"DETECTOR[a^b (c)\\C](1234567.125, {1 / 3!r}) rec[-1]\n"
    circuit = stim.Circuit(f"""
        REPEAT 2 {{
            PAULI_CHANNEL_1[leak]({2 / 3!r}, {1 / 6!r}, {1 / 6!r}) 0
            MR 0
            {detector * detectors}
            SHIFT_COORDS(0.1234567)
        }}
        OBSERVABLE_INCLUDE[memory](0) rec[-1]
    """)
    stims = circuit.detector_error_model(approximate_disjoint_errors=True).flattened()
    problem = Problem.from_circuit(circuit) if source == "circuit" else Problem.from_dem(stims)
    ours = pickle.loads(pickle.dumps(problem.merged() if "merged" in source else problem)).to_dem()
    assert ours.get_detector_coordinates() == stims.get_detector_coordinates()
    assert sorted((s.type, s.tag) for s in ours) == sorted((s.type, s.tag) for s in stims)
    assert [error.args_copy()[0] for error in errors(ours)] == pytest.approx([5 / 6] * 2, abs=1e-10)

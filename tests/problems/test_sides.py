import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import surface_circuit

from qldpc_gym import Problem, memory_circuit
from qldpc_gym.problems.mechanisms import as_odds, find_mechanisms, layers
from qldpc_gym.problems.sides import names


def shuffled(problem, seed):
    order = np.random.default_rng(seed).permutation(problem.h.shape[0])
    return Problem.from_matrix(problem.h[order], problem.priors[:, 1], problem.observables), order


def assert_parts_add_up(problem, mechanisms):
    sides = mechanisms.sides
    columns = np.pad(sides.h.toarray(), ((0, 0), (0, 1)))
    assert np.array_equal(columns[:, sides.parts].sum(axis=2), mechanisms.h.toarray())
    flips = (problem.observables @ mechanisms.columns).toarray() % 2
    whole, seen = names(flips, salt=1), (sides.parts >= 0).any(axis=1)
    parts = np.append(sides.signature, 0)[sides.parts]
    assert np.array_equal((parts[:, 0] ^ parts[:, 1])[seen], whole[seen])


def test_the_sides_of_a_bicycle_circuit_are_its_bases_in_any_order_of_detectors():
    problem, _ = shuffled(Problem.from_circuit(memory_circuit("BB72", 0.003, rounds=6)), 1)
    sides = find_mechanisms(problem).sides
    assert sorted(np.bincount(sides.check_side)) == [180, 252]
    assert sorted(len(set(part) - {-1}) for part in sides.parts.T) == [1800, 2232]


def test_the_sides_of_a_surface_code_follow_the_coordinates_that_they_never_saw():
    circuit = surface_circuit(5, 3)
    problem = Problem.from_circuit(circuit)
    mechanisms = find_mechanisms(problem)
    x, y, _ = np.array([*circuit.get_detector_coordinates().values()]).T
    assert len(set(zip((x + y) % 4, mechanisms.sides.check_side, strict=True))) == 2
    assert_parts_add_up(problem, mechanisms)


def test_a_model_of_one_basis_is_not_split():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.01
    )
    problem = Problem.from_circuit(circuit)
    sides = find_mechanisms(problem).sides
    assert not sides.check_side.any()
    assert (sides.h != problem.h).nnz == 0


@given(st.integers(0, 10**6))
def test_the_parts_of_any_model_add_up_to_its_mechanisms(seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.random((7, 5)) < 0.4 for _ in range(2))
    first[3:6], second[:3] = 0, 0  # the last row is an observable on both sides
    links = [a ^ b for a in first.T for b in second.T if rng.random() < 0.9]
    model = np.column_stack([first, second, *links])
    problem = Problem.from_matrix(model[:6], 0.01, model[6:])
    assert_parts_add_up(problem, find_mechanisms(problem))


def test_a_qubit_is_three_mechanisms_with_the_odds_of_its_paulis():
    problem = Problem.pauli("Steane", 0.1, 0.6, 0.05)
    assert_parts_add_up(problem, find_mechanisms(problem))
    odds, presumed = (values.reshape(3, 7)[:, 0] for values in as_odds(problem.priors))
    x, z, y = odds
    assert presumed.tolist() == [1, 1, 0]
    assert [x, z, y + x * z] == pytest.approx([0.05 / 0.6, 0.1 / 0.6, 0.25 / 0.6])


def test_layers_follow_time_without_coordinates_or_order():
    circuit = surface_circuit(3, 30)
    problem, order = shuffled(Problem.from_circuit(circuit), 2)
    layer, times = layers(problem.h), np.array([*circuit.get_detector_coordinates().values()])[:, 2]
    assert abs(np.corrcoef(layer, times[order])[0, 1]) > 0.99
    assert max(np.ptp(layer[column.indices]) for column in problem.h.T.tocsr()) == 1
    assert not layers(Problem.bit_flip("B1", 0.05).h).any()

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import surface_circuit
from scipy import sparse

from qldpc_gym import Problem, make_decoder, memory_circuit
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms, layers
from qldpc_gym.relay.graphs.sides import names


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
    assert_can_be_lifted(sides)


def assert_can_be_lifted(sides):
    alone = {max(parts) for parts in sides.parts.tolist() if min(parts) < 0}
    reached = {a for parts in sides.parts.tolist() for a, b in (parts, parts[::-1]) if b in alone}
    assert (alone | reached) - {-1} == set(range(sides.h.shape[1]))
    assert not np.isin(sides.parts[:, 1], misfits(sides)).any()
    assert (sides.parts[np.isin(sides.parts[:, 0], misfits(sides)), 1] == -1).all()


def misfits(sides):
    touched = [sides.h[sides.check_side == own].getnnz(axis=0) > 0 for own in (0, 1)]
    return np.flatnonzero(touched[0] & touched[1])


def surface_bases(circuit):
    x, y, _ = np.array([*circuit.get_detector_coordinates().values()]).T
    return (x + y) % 4 != (x[0] + y[0]) % 4


def damaged(problem, lost, strays, seed):
    """A share of the errors are lost, and strays flip three detectors anywhere."""
    rng, checks = np.random.default_rng(seed), problem.h.shape[0]
    kept = rng.random(problem.n) >= lost
    model = sparse.vstack([problem.h, problem.observables], "csc")[:, kept]
    more = np.zeros((model.shape[0], strays), np.uint8)
    for column in more.T:
        column[rng.choice(checks, 3, replace=False)] = 1
    model = sparse.hstack([model, sparse.csc_matrix(more)], "csr")
    return Problem.from_matrix(model[:checks], 0.002, model[checks:])


@pytest.fixture
def families():
    from reports import families

    return families


def test_the_sides_of_a_bicycle_circuit_are_its_bases_in_any_order_of_detectors():
    problem, _ = shuffled(Problem.from_circuit(memory_circuit("BB72", 0.003, rounds=6)), 1)
    sides = find_mechanisms(problem).sides
    assert sorted(np.bincount(sides.check_side)) == [180, 252]
    assert sorted(len(set(part) - {-1}) for part in sides.parts.T) == [1800, 2232]


@pytest.mark.parametrize(("distance", "rounds"), [(5, 3), (3, 2), (3, 3), (3, 10), (7, 7)])
def test_the_sides_of_a_surface_code_follow_the_coordinates_that_they_never_saw(distance, rounds):
    circuit = surface_circuit(distance, rounds)
    problem = Problem.from_circuit(circuit)
    mechanisms = find_mechanisms(problem)
    assert np.array_equal(mechanisms.sides.check_side, surface_bases(circuit))
    assert mechanisms.sides.h.getnnz(axis=0).max() == 2
    assert_parts_add_up(problem, mechanisms)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("lost", "strays"), [(0.03, 0), (0, 10), (0.05, 10)])
@pytest.mark.parametrize("code", ["surface", "bicycle", "colour"])
def test_a_split_survives_lost_and_stray_errors(code, lost, strays, seed, families):
    whole = {
        "surface": lambda: Problem.from_circuit(surface_circuit(5, 8)),
        "bicycle": lambda: families.memory("BB72", 3, 0.001).problem,
        "colour": lambda: families.colour_memory(5, 5, 0.001).problem,
    }[code]()
    before, problem = find_mechanisms(whole).sides, damaged(whole, lost, strays, seed)
    mechanisms = find_mechanisms(problem)
    assert 0.2 < before.check_side.mean() < 0.8
    assert np.sum(mechanisms.sides.check_side != before.check_side) <= 1
    assert mechanisms.sides.h.shape[1] < 1.03 * before.h.shape[1] + 2 * strays
    assert_parts_add_up(problem, mechanisms)


def test_yokes_join_the_side_of_their_basis(families):
    problem = families.yoked_memory(4, 3, 3, 0.001).problem
    sides = find_mechanisms(problem).sides
    assert np.bincount(sides.check_side).tolist() == [65, 65]
    assert sides.check_side[-1] != sides.check_side[-2]
    assert sides.h.getnnz(axis=0).max() == 2


def test_a_yoke_of_both_bases_leaves_a_split_whose_misfits_can_be_decoded(families):
    two = families.yoked_memory(4, 5, 3, 0.003).problem
    h = sparse.vstack([two.h[:-2], two.h[-2] != two.h[-1]])
    problem = Problem.from_matrix(h, two.flip_chances, two.observables)
    mechanisms = find_mechanisms(problem)
    assert mechanisms.sides.h.shape[1] < 0.4 * problem.n
    assert 0 < len(misfits(mechanisms.sides)) < 0.1 * problem.n
    assert_parts_add_up(problem, mechanisms)
    errors, syndromes = problem.sample(100, seed=1)
    corrections = make_decoder("rl-relay", problem).decode_batch(syndromes)
    assert np.array_equal(problem.syndrome(corrections), syndromes)
    assert problem.logical_errors(errors, corrections).sum() <= 3


def test_a_split_that_saves_few_columns_is_taken_only_if_it_can_be_matched(families):
    surface = find_mechanisms(families.phenomenological("toric6", 6, 0.01).problem)
    assert surface.sides.h.shape[1] > 0.7 * surface.h.shape[1]
    assert surface.sides.h.getnnz(axis=0).max() == 2
    bicycle = find_mechanisms(families.phenomenological("BB72", 6, 0.01).problem)
    assert not bicycle.sides.check_side.any()


def test_a_model_whose_bases_take_turns_is_not_split(families):
    problem = families.stim_memory("color_code:memory_xyz", 5, 3, 0.001).problem
    assert not find_mechanisms(problem).sides.check_side.any()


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
    both = find_mechanisms(problem).as_odds(problem.priors)
    odds, presumed = (values.reshape(3, 7)[:, 0] for values in both)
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

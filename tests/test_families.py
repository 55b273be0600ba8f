"""The generated problems have the distances and the noise that they claim."""

import numpy as np
import pytest
import stim

from qldpc_gym import Problem, memory_circuit


def graph_distance(instance):
    return len(instance.circuit.shortest_graphlike_error())


@pytest.mark.parametrize(("rows", "columns"), [(3, 7), (7, 3), (4, 5)])
def test_rectangular_codes_and_circuits_have_the_distance_of_their_rows(rows, columns):
    from reports import families, lattices

    for build in (lattices.rotated_code, lattices.unrotated_code):
        assert graph_distance(families.phenomenological(build(rows, columns), 2, 0.01)) == rows
    assert graph_distance(families.surface_memory(rows, columns, 3, 0.001, "si1000")) == rows
    torus = families.memory(lattices.toric_code(rows, columns), 2, 0.001)
    assert graph_distance(torus) == min(rows, columns)


@pytest.mark.parametrize("rounds", [3, 8])
def test_the_distance_of_a_stability_experiment_is_its_rounds(rounds):
    from reports import families

    assert graph_distance(families.ring_stability(6, rounds, 0.02)) == rounds
    assert graph_distance(families.surface_stability(4, 6, rounds, 0.001)) == rounds


@pytest.mark.parametrize("distance", [3, 5])
def test_the_superdense_circuit_keeps_the_colour_codes_distance(distance):
    from reports.families import colour_memory

    shortest = colour_memory(distance, 2, 0.001).circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=6,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    assert len(shortest) == distance


def test_a_product_code_is_sparse_and_differs_with_its_seed():
    from reports.lattices import product_code

    code = product_code(16)
    assert (code.n, code.k) == (400, 16)
    assert code.hz.getnnz(axis=1).max() <= 8
    assert (code.hz != product_code(16, seed=1).hz).nnz


def test_si1000_noise_falls_on_each_kind_of_step():
    from reports.noise import add_noise

    noisy = add_noise(stim.Circuit("R 0\nTICK\nCX 0 1\nTICK\nM 0\nTICK"), 0.01, "si1000", 3)
    expected = """R 0\nX_ERROR(0.02) 0\nDEPOLARIZE1(0.021) 1 2\nTICK
        CX 0 1\nDEPOLARIZE2(0.01) 0 1\nDEPOLARIZE1(0.001) 2\nTICK
        M(0.05) 0\nDEPOLARIZE1(0.01) 0\nDEPOLARIZE1(0.021) 1 2\nTICK"""
    assert noisy.approx_equals(stim.Circuit(expected), atol=1e-9)


def test_uniform_noise_on_a_bicycle_code_is_close_to_that_of_memory_circuit():
    from reports.families import memory

    ours = memory("BB72", 3, 0.001).problem
    theirs = Problem.from_circuit(memory_circuit("BB72", 0.001, 3))
    assert ours.fingerprint == theirs.fingerprint
    assert np.sum(ours.flip_chances) == pytest.approx(np.sum(theirs.flip_chances), rel=0.15)

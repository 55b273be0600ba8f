import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qldpc_gym.jit.compile import kernel
from qldpc_gym.jit.pointers import row, view
from qldpc_gym.relay.matching.blossom import match, new_matcher
from qldpc_gym.relay.matching.graph import build_edges


@kernel
def run(edges, weight, defects, matcher, out):
    return match(view(edges), view(weight), view(defects), len(defects), row(matcher, 1), view(out))


def solve(h, weight, syndrome, matcher=None):
    out = np.zeros(h.shape[1], np.int32)
    defects = np.flatnonzero(syndrome).astype(np.int32)
    matcher = matcher or new_matcher(*h.shape, 2)
    nodes = out[: run(build_edges(h), np.asarray(weight, np.float32), defects, matcher, out)]
    assert len(set(nodes)) == len(nodes)
    return nodes


def flips(h, nodes):
    return h @ np.bincount(nodes, minlength=h.shape[1]) % 2


def matrix(checks, columns):
    entries = [(check, j) for j, column in enumerate(columns) for check in set(column)]
    where = np.array(entries, int).reshape(-1, 2).T
    return sparse.csr_matrix((np.ones(len(entries), np.uint8), where), (checks, len(columns)))


def torus(size):
    grid = np.arange(size * size).reshape(size, size)
    pairs = [np.stack([grid, np.roll(grid, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)]
    return matrix(size * size, np.concatenate(pairs).tolist())


def surface_circuit(distance, p):
    stim, pymatching = pytest.importorskip("stim"), pytest.importorskip("pymatching")
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
        before_round_data_depolarization=p,
    )
    model = circuit.detector_error_model(decompose_errors=True)
    edges = pymatching.Matching.from_detector_error_model(model).edges()
    h = matrix(model.num_detectors, [(a, a if b is None else b) for a, b, _ in edges])
    return h, np.array([data["weight"] for *_, data in edges])


def lightest_for_every_syndrome(checks, columns, weight):
    least, syndromes = np.full(2**checks, np.inf), np.arange(2**checks)
    least[0] = 0
    for column, own in zip(columns, weight, strict=True):
        if len(column) <= 2:
            least = np.minimum(least, least[syndromes ^ sum(1 << c for c in column)] + own)
    return least


@st.composite
def tiny_graphs(draw):
    checks = draw(st.integers(2, 10))
    column = st.sets(st.integers(0, checks - 1), min_size=draw(st.sampled_from([0, 2])), max_size=3)
    weight = st.integers(-1, draw(st.sampled_from([0, 2, 70])))
    edges = draw(st.lists(st.tuples(column, weight), max_size=24))
    syndrome = draw(st.lists(st.booleans(), min_size=checks, max_size=checks))
    return [c for c, _ in edges], np.array([w for _, w in edges]), np.array(syndrome)


@settings(max_examples=300)
@given(tiny_graphs())
def test_it_explains_all_the_defects_that_it_can_at_the_least_weight(case):
    columns, weight, syndrome = case
    checks, clipped = len(syndrome), np.maximum(weight, 0)
    h, bits = matrix(checks, columns), 1 << np.arange(checks)
    nodes = solve(h, weight, syndrome)
    least, wanted = lightest_for_every_syndrome(checks, columns, clipped), syndrome @ bits
    best = min(
        ((wanted ^ part).bit_count(), least[part])
        for part in range(2**checks)
        if part & wanted == part and least[part] < np.inf
    )
    flipped = flips(h, nodes)
    assert (flipped <= syndrome).all()
    assert (syndrome.sum() - flipped.sum(), clipped[nodes].sum()) == best


def cases(name, rng):
    if name == "circuit":
        h, weight = surface_circuit(7, 0.008)
        chance = 1 / (1 + np.exp(weight))
        weight = np.round(weight * 64) / 64
    elif name == "hubs":
        spokes = [(hub, check) for hub in range(3) for check in range(hub, 256, 2)]
        h = sparse.hstack([torus(16), matrix(256, spokes)], format="csr")
        weight, chance = rng.integers(1, 30, h.shape[1]), 0.1
    else:
        h, chance = torus(24), 0.11
        choices = {"ties": [1], "erasures": [0, 3, 3], "uneven": range(20, 70)}[name]
        weight = rng.choice(choices, h.shape[1])
    errors = rng.random((40, h.shape[1])) < chance
    return h, weight, [flips(h, np.flatnonzero(error)) for error in errors]


@pytest.mark.parametrize("name", ["circuit", "hubs", "ties", "erasures", "uneven"])
def test_the_weight_is_that_of_pymatching_near_threshold(name):
    pymatching = pytest.importorskip("pymatching")
    h, weight, syndromes = cases(name, np.random.default_rng(1))
    reference = pymatching.Matching.from_check_matrix(h, weights=weight)
    for syndrome in syndromes:
        nodes = solve(h, weight, syndrome)
        assert (flips(h, nodes) == syndrome).all()
        assert weight[nodes].sum() == weight @ reference.decode(syndrome)


def test_the_result_does_not_depend_on_earlier_calls():
    rng, h = np.random.default_rng(2), torus(12)
    used = new_matcher(*h.shape, 2)
    for _ in range(100):
        weight, syndrome = rng.integers(0, 3, h.shape[1]), rng.random(h.shape[0]) < rng.random()
        assert solve(h, weight, syndrome, used).tolist() == solve(h, weight, syndrome).tolist()


def test_a_defect_with_no_partner_does_not_search_its_island():
    h = torus(30)
    matcher = new_matcher(*h.shape, 2)
    nodes = solve(h, np.ones(h.shape[1]), np.isin(np.arange(900), [0, 1, 465]), matcher)
    assert np.flatnonzero(flips(h, nodes)).tolist() == [0, 1]
    assert np.count_nonzero(matcher.balls.older) < 20


def test_an_empty_graph_has_the_types_of_any_other():
    empty, h = matrix(0, []), torus(3)
    assert numba.typeof(new_matcher(0, 0, 1)) == numba.typeof(new_matcher(*h.shape, 2))
    assert numba.typeof(build_edges(empty)) == numba.typeof(build_edges(h))
    assert not len(solve(empty, [], []))

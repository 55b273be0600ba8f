import copy
import json
import operator

import clones
import ldpc.mod2
import numpy as np
import pymatching
import pytest
from samples import NAMES, first_remaining, random_table
from scipy import sparse
from scipy.sparse import csgraph

from qldpc_gym import CSSCode, Problem, get_code, make_decoder

CLONES = [lambda value: value, copy.copy, *clones.CLONES]
ARRAY_WRITES = [
    lambda a: operator.setitem(a, 0, 7),
    lambda a: operator.setitem(a[:1].T, ..., 7),
    lambda a: operator.iadd(a, 1),
    lambda a: np.add(a, 1, out=a),
    lambda a: a.fill(7),
    lambda a: a.put(0, 7),
    lambda a: setattr(a, "flat", 7),
]
MATRIX_WRITES = [
    lambda m: operator.setitem(m, (0, m.indices[0]), 0),
    lambda m: operator.setitem(m, (0, slice(None)), 1),
    lambda m: operator.imul(m, 2),
    lambda m: m.resize(2, 2),
    lambda m: m.setdiag(7),
    lambda m: setattr(m, "data", 0 * m.data),
    lambda m: setattr(m, "indices", m.indices + 10**6),
    lambda m: delattr(m, "indptr"),
]


def used_problems():
    for problem in (
        Problem.bit_flip("BB72", 0.05).with_error_rate(0.06),
        Problem.depolarizing("BB72", 0.06),
        Problem.circuit_noise("Steane", 0.01, 1),
    ):
        problem.sample(1, seed=1)
        yield problem


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("clone", CLONES)
def test_nothing_in_a_problem_or_its_code_can_be_changed(clone):
    for original in used_problems():
        problem = clone(original)
        code = problem.code
        arrays = [problem.priors, problem.degrees, problem.column_degrees]
        for matrix in (problem.h, problem.observables, code.hx, code.hz, code.lx, code.lz):
            arrays += [matrix.data, matrix.indices, matrix.indptr]
            for write in MATRIX_WRITES:
                with pytest.raises(ValueError, match=r"read-only.*\.copy\(\)"):
                    write(matrix)
        for array in arrays:
            for write in ARRAY_WRITES:
                with pytest.raises(ValueError, match="read-only"):
                    write(array)
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.flags.writeable = True
        for owner, advice in ((problem, "with_error_rate"), (code, r"CSSCode\(hx, hz\)")):
            for name in {*vars(owner), *owner._fixed} - {"name", "_basis"}:
                with pytest.raises(AttributeError, match=advice):
                    setattr(owner, name, 0.5)
                with pytest.raises(AttributeError, match=advice):
                    delattr(owner, name)
        assert problem.digest() == original.digest()
        assert np.array_equal(problem.sample(9, seed=1).errors, original.sample(9, seed=1).errors)


def test_a_problem_keeps_no_array_of_its_caller():
    h, priors = sparse.csr_matrix(np.eye(3, dtype=np.uint8)), np.full((3, 2), 0.5)
    problems = [
        Problem(h, priors, noise="matrix", name="mine", observables=h),
        Problem.from_matrix(h, priors[:, 1], h),
        Problem.from_matrix(h, 0.1, h).with_priors(priors),
    ]
    h.indices[:], priors[:] = 0, (1, 0)
    assert {p.digest() for p in problems} == {
        Problem.from_matrix(np.eye(3), 0.5, np.eye(3)).digest()
    }


@pytest.mark.parametrize(
    ("priors", "options", "cause"),
    [
        (np.full((4, 2), 0.5), {}, "h has 3 columns"),
        (np.full((3, 2), np.nan), {}, "column 0 is nan"),
        (np.full((3, 2), 0.5), {"observables": np.eye(4)}, "observables has 4 columns"),
        (np.full((3, 2), 0.5), {"code": get_code("Steane")}, "7 qubits"),
    ],
)
def test_the_constructor_refuses_parts_that_do_not_fit(priors, options, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(np.eye(3), priors, noise="matrix", name="mine", **options)


def test_what_is_derived_from_a_frozen_value_is_plain_and_its_own():
    problem = Problem.bit_flip("BB72", 0.05)
    h, digest = problem.h, problem.digest()
    derived = [
        h.copy(),
        h.T,
        h.tocsr(),
        h.tocoo(),
        h.tocsc(),
        h[:5],
        h[:],
        h * 1,
        h.astype(h.dtype),
    ]
    derived += [sparse.csr_matrix(h), sparse.csr_array(h), *(clone(h) for clone in CLONES[1:])]
    for matrix in derived:
        assert type(matrix).__module__.startswith("scipy")
        matrix.data[:] = 0
        matrix.eliminate_zeros()
        assert not matrix.nnz
    priors = problem.priors
    for array in (priors.copy(), priors * 1, priors[[0, 1]], copy.deepcopy(priors)):
        array *= 0
        assert not array.any()
    assert Problem.from_matrix(h, priors[:, 1], problem.observables).digest() == digest


def test_other_packages_take_frozen_matrices(tmp_path):
    problem = Problem.bit_flip("BB72", 0.02)
    h, error = problem.h, np.eye(72, dtype=np.uint8)[5]
    h.eliminate_zeros(), h.sum_duplicates(), h.sort_indices(), h.check_format()
    decoder = ldpc.BpOsdDecoder(h, error_channel=list(problem.priors[:, 1]))
    assert np.array_equal(decoder.decode(problem.syndrome(error)), error)
    assert ldpc.mod2.rank(problem.code.hx) == ldpc.mod2.rank(problem.code.hx.T) == 30
    toric = Problem.bit_flip("toric4", 0.02)
    flip = np.eye(toric.n, dtype=np.uint8)[5]
    matching = pymatching.Matching(toric.h, faults_matrix=toric.observables)
    assert np.array_equal(matching.decode(toric.syndrome(flip)), toric.predict_observables(flip))
    assert csgraph.connected_components(h[:, :36])[0] >= 1
    sparse.save_npz(tmp_path / "h.npz", h)
    assert not (sparse.load_npz(tmp_path / "h.npz") != h).nnz


def test_relay_bp_takes_a_frozen_matrix():
    relay_bp = pytest.importorskip("relay_bp")
    problem, error = Problem.bit_flip("BB72", 0.02), np.eye(72, dtype=np.uint8)[5]
    decoder = relay_bp.RelayDecoderF64(problem.h, error_priors=problem.flip_chances)
    assert np.array_equal(decoder.decode(problem.syndrome(error)), error)


def test_names_and_a_codes_own_logicals_can_be_set_before_use():
    code = CSSCode([[1, 1, 1, 1]], [[1, 1, 1, 1]])
    code.name, code.lz = "mine", [[0, 0, 1, 1], [0, 1, 0, 1]]
    problem = Problem.bit_flip(code, 0.1)
    problem.name += "!"
    assert problem.name == "mine!"
    assert problem.observables.toarray().tolist() == [[0, 0, 1, 1], [0, 1, 0, 1]]
    with pytest.raises(ValueError, match="3 columns for 4 qubits"):
        code.lx = [[1, 1, 0]]


@pytest.mark.parametrize("name", [*NAMES, first_remaining])
def test_a_decoder_and_its_copies_are_read_only_and_decode_alike(name):
    problem = Problem.bit_flip("BB72", 0.06)
    syndromes = problem.sample(4 if callable(name) else 40, seed=1).syndromes
    original = make_decoder(name, problem, max_iter=3)
    expected = original.decode_batch(syndromes)
    for decoder in (clone(original) for clone in CLONES):
        for attribute in ("problem", "settings", "max_iter"):
            with pytest.raises(AttributeError, match="make_decoder"):
                setattr(decoder, attribute, {})
        decoder.settings["max_iter"] = 50
        assert decoder.settings["max_iter"] == 3
        if callable(name):
            decoder.settings["features"].append("belief")
            assert "belief" not in decoder.settings["features"]
        assert json.loads(json.dumps(decoder.settings)) == original.settings
        assert np.array_equal(decoder.decode_batch(syndromes), expected)


def test_an_edit_of_a_table_changes_only_the_decoders_built_after_it():
    problem = Problem.bit_flip("BB72", 0.06)
    syndromes, table = problem.sample(40, seed=1).syndromes, random_table(problem)
    table = clones.through_read_only_buffers(table)
    first = make_decoder("rl-svns", problem, policy=table)
    before = first.decode_detailed(syndromes).updates
    table.values *= -1
    second = make_decoder("rl-svns", problem, policy=table)
    assert np.array_equal(first.decode_detailed(syndromes).updates, before)
    assert not np.array_equal(second.decode_detailed(syndromes).updates, before)
    assert first.settings != second.settings
    table.values[1, 2] = np.nan
    with pytest.raises(ValueError, match="state 1, node 2 is not finite"):
        make_decoder("rl-svns", problem, policy=table)


def test_the_gauge_matrices_of_a_bacon_shor_code_are_named_as_the_likely_cause():
    pairs = [[1, 1, 0], [0, 1, 1]]
    with pytest.raises(ValueError, match=r"do not commute.*subsystem code.*from_matrix"):
        CSSCode(np.kron(pairs, np.eye(3)), np.kron(np.eye(3), pairs))

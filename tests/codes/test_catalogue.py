from types import SimpleNamespace

import numpy as np
import pytest

from qldpc_gym.codes.catalogue import CODE_NAMES, as_code, get_code
from qldpc_gym.codes.css import CSSCode


@pytest.mark.parametrize(
    ("name", "n", "k", "weights"),
    [
        ("B1", 882, 24, {3}),
        ("B2", 882, 48, {3, 5}),
        ("A5", 180, 10, {4}),
        ("BB72", 72, 12, {3}),
        ("BB144", 144, 12, {3}),
        ("BB288", 288, 12, {3}),
        ("Steane", 7, 1, {1, 2, 3}),
        ("toric5", 50, 2, {2}),
    ],
)
def test_a_code_has_its_published_parameters(name, n, k, weights):
    code = get_code(name.swapcase())
    assert (code.name, code.n, code.k) == (name, n, k)
    assert set(code.hx.getnnz(axis=0)) == set(code.hz.getnnz(axis=0)) == weights


@pytest.mark.parametrize("name", CODE_NAMES)
def test_logical_operators_commute_with_the_checks_and_pair_up(name):
    code = get_code(name)
    lx, lz = code.lx.toarray(), code.lz.toarray()
    assert not (code.hx @ lz.T % 2).any()
    assert not (code.hz @ lx.T % 2).any()
    assert np.array_equal(lx @ lz.T % 2, np.eye(code.k))


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match="unknown code 'B3'; choose from B1, B2"):
        get_code("B3")


@pytest.mark.parametrize("names", [("hx", "hz"), ("matrix_x", "matrix_z")])
def test_another_packages_code_is_accepted(names):
    code = as_code(SimpleNamespace(**dict(zip(names, ([[1] * 4], [[1, 1, 0, 0]]), strict=True))))
    assert (code.hx.nnz, code.hz.nnz, code.k) == (4, 2, 2)


def test_a_bare_matrix_is_not_a_code():
    with pytest.raises(TypeError, match="from_matrix"):
        as_code(np.eye(2))


def test_checks_that_do_not_commute_are_refused_with_the_first_such_rows():
    with pytest.raises(ValueError, match="row 1 of hx and row 0 of hz"):
        CSSCode([[1, 1, 0], [0, 1, 1], [1, 0, 0]], [[1, 1, 0], [0, 0, 1]])


def test_checks_of_different_widths_are_refused_with_both_widths():
    with pytest.raises(ValueError, match="hx has 2 columns and hz has 4"):
        CSSCode([[1, 1]], [[1, 1, 1, 1]])

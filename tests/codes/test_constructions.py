import numpy as np
import pytest

from qldpc_gym.codes.constructions import (
    bivariate_bicycle,
    generalized_bicycle,
    generalized_hypergraph_product,
    hypergraph_product,
    toric_code,
)

HAMMING = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]


def shift(size, power):
    return np.roll(np.eye(size, dtype=int), power, axis=1)


def has_blocks(code, a, b):
    hx, hz = code.hx.toarray(), code.hz.toarray()
    return np.array_equal(hx, np.hstack([a, b])) and np.array_equal(hz, np.hstack([b.T, a.T]))


def test_a_generalized_bicycle_code_is_two_circulants():
    code = generalized_bicycle(5, [0, 1], [2, -1])
    assert has_blocks(code, shift(5, 0) + shift(5, 1), shift(5, 2) + shift(5, 4))


def test_equal_terms_cancel():
    assert has_blocks(generalized_bicycle(5, [0, 1, 6], [2]), shift(5, 0), shift(5, 2))


def test_a_bivariate_bicycle_code_is_two_sums_of_kronecker_products():
    x, y = np.kron(shift(4, 1), shift(3, 0)), np.kron(shift(4, 0), shift(3, 1))
    assert has_blocks(bivariate_bicycle(4, 3, [(1, 0), (0, 2)], [(1, 1)]), x + y @ y, x @ y)


def test_a_generalized_product_takes_a_matrix_that_is_not_square():
    code = generalized_hypergraph_product(3, [[[0], [], [1, 2]]], [0, 1])
    assert (code.hx.shape, code.hz.shape) == ((3, 12), (9, 12))


def test_a_ragged_matrix_of_polynomials_is_refused():
    with pytest.raises(ValueError, match="rectangular"):
        generalized_hypergraph_product(3, [[[0], [1]], [[0]]], [0])


@pytest.mark.parametrize(("second", "n", "k"), [(None, 58, 16), ([[1, 1, 0], [0, 1, 1]], 27, 4)])
def test_a_hypergraph_product_multiplies_the_dimensions(second, n, k):
    code = hypergraph_product(HAMMING, second)
    assert (code.n, code.k) == (n, k)


def test_the_toric_code_has_its_distance():
    code = toric_code(3)
    errors = (np.arange(2**code.n, dtype=np.uint32) >> np.arange(code.n)[:, None] & 1).astype("u1")
    logical = ~(code.hz @ errors % 2).any(axis=0) & (code.lz @ errors % 2).any(axis=0)
    assert errors[:, logical].sum(axis=0).min() == 3


@pytest.mark.parametrize("size", [0, 1.5, 10**12])
def test_an_impossible_size_is_refused(size):
    with pytest.raises(ValueError, match="whole number"):
        generalized_bicycle(size, [0], [1])

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qldpc_gym.codes import gf2
from qldpc_gym.codes.binary import as_matrix
from qldpc_gym.codes.css import CSSCode

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
MATRICES = arrays(
    np.uint8, st.tuples(st.integers(0, 6), st.integers(1, 8)), elements=st.integers(0, 1)
)


def all_vectors(length):
    return np.arange(2**length)[:, None] >> np.arange(length) & 1


def brute_force_rank(matrix):
    span = {tuple(row) for row in all_vectors(len(matrix)) @ matrix % 2}
    return len(span).bit_length() - 1


@SEEDED
@given(MATRICES)
def test_rank_is_the_logarithm_of_the_size_of_the_span(matrix):
    assert gf2.rank(as_matrix(matrix)) == brute_force_rank(matrix)


@SEEDED
@given(MATRICES, st.data())
def test_any_css_code_has_k_conjugate_pairs_of_logical_operators(hx, data):
    vectors = all_vectors(hx.shape[1])
    kernel = vectors[~(vectors @ hx.T % 2).any(axis=1)]
    hz = kernel[data.draw(st.lists(st.integers(0, len(kernel) - 1), max_size=4))]
    code = CSSCode(hx, hz)
    lx, lz = code.lx.toarray(), code.lz.toarray()
    assert code.k == code.n - brute_force_rank(hx) - brute_force_rank(hz)
    assert not (hx @ lz.T % 2).any()
    assert not (hz @ lx.T % 2).any()
    assert np.array_equal(lx @ lz.T % 2, np.eye(code.k))


def test_a_product_keeps_its_parity_past_255_terms():
    left = as_matrix(np.tri(2, 257, 255))
    assert gf2.product(left, left.T).toarray().tolist() == [[0, 0], [0, 1]]

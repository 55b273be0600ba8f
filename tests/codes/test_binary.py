import numpy as np
import pytest
from scipy import sparse

from qldpc_gym.codes.binary import as_matrix, as_rows, as_vector

H = [[1, 0, 1], [0, 1, 1]]
SPARSE = [
    getattr(sparse, f"{kind}_{flavour}")
    for kind in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for flavour in ("matrix", "array")
]


@pytest.mark.parametrize(
    "matrix",
    [
        H,
        *(np.array(H, dtype) for dtype in ("?", "i1", "u8", ">i4", "f2", "f8", "O")),
        np.asfortranarray(H),
        np.broadcast_to(H, (2, 3)),
        *(kind(np.array(H)) for kind in SPARSE),
    ],
    ids=lambda matrix: f"{type(matrix).__name__}-{getattr(matrix, 'dtype', '')}",
)
def test_every_kind_of_matrix_gives_the_same_canonical_form(matrix):
    result = as_matrix(matrix)
    assert (type(result), result.dtype) == (sparse.csr_matrix, np.uint8)
    assert result.indices.tolist() == [0, 2, 1, 2]
    assert result.toarray().tolist() == H


def test_a_galois_array_is_a_matrix():
    assert as_matrix(pytest.importorskip("galois").GF2(H)).toarray().tolist() == H


def test_stored_zeros_are_dropped_from_a_copy():
    given = sparse.csr_matrix((np.uint8([1, 0, 1]), [2, 1, 0], [0, 3]), (1, 3))
    result = as_matrix(given)
    assert result.indices.tolist() == [0, 2]
    assert (given.data.tolist(), given.indices.tolist()) == ([1, 0, 1], [2, 1, 0])
    assert not np.shares_memory(result.indices, given.indices)


@pytest.mark.parametrize("kind", [np.array, sparse.csc_array])
@pytest.mark.parametrize("value", [2, -1, 0.5, np.nan, 256])
def test_a_bad_matrix_entry_is_named_with_its_position(kind, value):
    with pytest.raises(ValueError, match=f"row 2, column 1 is {value}"):
        as_matrix(kind(np.array([[1, 0], [0, 0], [1, value]])))


def test_repeated_sparse_entries_do_not_wrap_round_to_one():
    repeated = sparse.coo_matrix((np.ones(257, np.uint8), ([0] * 257, [0] * 257)))
    with pytest.raises(ValueError, match="is 257"):
        as_matrix(repeated)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([1, 0], "two dimensions"),
        ([[1, 0], [1]], "not a rectangular array"),
        ([["1"]], "the numbers 0 and 1"),
        (sparse.coo_matrix((10**10, 1)), "the limit is"),
    ],
)
def test_what_is_no_usable_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        as_matrix(matrix)


@pytest.mark.parametrize(
    "vector",
    [[1, 0, 1], [True, False, True], [1.0, 0, 1], np.uint8([1, 9, 0, 9, 1])[::2], [[1], [0], [1]]],
)
def test_every_kind_of_vector_gives_contiguous_uint8(vector):
    result = as_vector(vector, 3, "the syndrome")
    assert (result.tolist(), result.dtype, result.flags.c_contiguous) == ([1, 0, 1], np.uint8, True)


@pytest.mark.parametrize("value", [2, -1, 0.5, np.nan])
def test_a_bad_syndrome_entry_is_named_with_a_hint(value):
    with pytest.raises(ValueError, match=f"position 1 is {value}; .* % 2"):
        as_vector([0, value], 2, "the syndrome")


def test_a_wrong_length_is_reported_with_both_lengths():
    with pytest.raises(ValueError, match="length 3, but this problem needs 2"):
        as_rows(H, 2, "syndrome")


def test_an_empty_list_is_a_batch_of_no_rows():
    assert as_rows([], 3, "syndrome").shape == (0, 3)

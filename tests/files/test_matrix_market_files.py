import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.io import mmwrite

from qldpc_gym.files.matrices import read_matrix

BANNER = "%%MatrixMarket matrix coordinate integer general\n"
MATRICES = arrays(
    np.int64, st.tuples(st.integers(1, 5), st.integers(1, 5)), elements=st.integers(0, 1)
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(MATRICES, st.sampled_from(["dense", "integer", "real", "pattern"]), st.booleans())
def test_whatever_scipy_writes_is_read(tmp_path_factory, matrix, field, symmetric):
    path = tmp_path_factory.getbasetemp() / "h.mtx"
    if symmetric:
        matrix = matrix @ matrix.T % 2
    symmetry = "symmetric" if symmetric else "general"
    if field == "dense":
        mmwrite(path, matrix, symmetry=symmetry)
    else:
        mmwrite(path, sparse.coo_matrix(matrix), field=field, symmetry=symmetry)
    assert np.array_equal(read_matrix(path).toarray(), matrix)


@pytest.mark.parametrize("name", ["h.mtx", "h.MMX", "h.txt"])
def test_a_file_saved_on_windows_is_read_and_stored_zeros_are_dropped(tmp_path, name):
    text = BANNER + "% Field: GF(2)\n\n2 3 3\n1\t1\t1,0\n% second row\n2 3 1.0e+00\n2 2 0 "
    (tmp_path / name).write_text(text, "utf-16", newline="\r\n")
    matrix = read_matrix(tmp_path / name)
    assert (matrix.toarray().tolist(), matrix.nnz) == ([[1, 0, 0], [0, 0, 1]], 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: expected a banner"),
        (BANNER.replace("integer", "complex"), "line 1: expected a banner"),
        (BANNER + "2 2\n", "line 2: expected the numbers of rows, columns, entries"),
        (BANNER + "9000000000 2 1\n1 1 1\n", "line 2: .* the limit is"),
        (BANNER + "2 2 9000000000\n1 1 1\n", "line 2: .* the limit is"),
        (BANNER.replace("coordinate", "array") + "100000 100000\n1\n", "line 2: .* the limit is"),
        (BANNER + "2 2 40000000\n1 1 1\n", "line 2: expected 40,000,000 entries, but 1 follow"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "line 2: expected 1 entries, but 2 follow"),
        (BANNER + "2 2 1\n1 1 0.5\n", "must hold only 0 and 1, .* is 0.5"),
        (BANNER + "2 2 1\n1 1 1,5\n", "must hold only 0 and 1, .* is 1.5"),
        (BANNER + "2 2 1\n0 1 1\n", "Line 3: Row index out of bounds"),
        (BANNER + "% note\n2 2 1\n\n1 3 1\n", "Line 5: Column index out of bounds"),
        (BANNER + "2 2 1\n1 1\n", "line 3: expected 'row column value', got '1 1'"),
        (BANNER + "2 2 1\n1 2.0 1\n", "line 3: expected 'row column value'"),
        (BANNER + "2 2 1\n1 2 1x\n", "line 3: expected 'row column value'"),
        (BANNER.replace("integer", "pattern") + "2 2 1\n1 2 0\n", "line 3: expected 'row column'"),
        (BANNER + "2 2 2\n1 1 1\n1 1 1\n", "row 1, column 1 is listed twice"),
        (BANNER.replace("general", "symmetric") + "2 3 0\n", "line 2: .* cannot be 2 x 3"),
    ],
)
def test_a_damaged_or_huge_file_is_refused(tmp_path, text, message):
    (tmp_path / "h.mtx").write_text(text)
    with pytest.raises(ValueError, match=f"h.mtx[,:]? {message}"):
        read_matrix(tmp_path / "h.mtx")


def test_importing_the_readers_does_not_import_scipy_io():
    program = "import sys, qldpc_gym.files.matrices; print('scipy.io' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("symmetry", "last", "cause"),
    [
        ("general", "2 1", "row 2, column 1 is listed twice; remove"),
        ("symmetric", "1 2", "row 1, column 2 is listed twice; .* one triangle"),
    ],
)
def test_a_repeated_entry_is_named(tmp_path, symmetry, last, cause):
    text = f"%%MatrixMarket matrix coordinate pattern {symmetry}\n2 2 3\n2 1\n2 2\n{last}\n"
    (tmp_path / "h.mtx").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_matrix(tmp_path / "h.mtx")

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qldpc_gym.files.arrays import read_npz
from qldpc_gym.files.matrices import read_code, read_matrix

H = np.array([[1, 1, 0, 0], [0, 1, 1, 1]])
CSR = {"format": "csr", "shape": (2, 4), "data": [1, 1], "indices": [0, 3], "indptr": [0, 1, 2]}


def header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "|u1", "fortran_order": False, "shape": shape}
    )
    return stream.getvalue()


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "f8"])
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_a_dense_array_is_read_into_canonical_form_under_any_name(tmp_path, save, dtype):
    with (tmp_path / "h.dat").open("wb") as stream:
        save(stream, np.asfortranarray(H.astype(dtype)))
    matrix = read_matrix(tmp_path / "h.dat")
    assert (type(matrix), matrix.dtype) == (sparse.csr_matrix, np.uint8)
    assert np.array_equal(matrix.toarray(), H)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("flavour", ["matrix", "array"])
@pytest.mark.parametrize("dense", [H, 0 * H], ids=["ones", "zeros"])
def test_every_format_of_save_npz_is_read(tmp_path, kind, flavour, dense):
    sparse.save_npz(tmp_path / "h.npz", getattr(sparse, f"{kind}_{flavour}")(dense))
    assert np.array_equal(read_matrix(tmp_path / "h.npz").toarray(), dense)


def test_stored_zeros_are_not_edges(tmp_path):
    np.savez(tmp_path / "h.npz", **CSR | {"data": [0.0, 1.0]})
    assert read_matrix(tmp_path / "h.npz").indices.tolist() == [3]


def test_a_file_of_hx_and_hz_is_a_code_but_not_one_matrix(tmp_path):
    path = tmp_path / "code.npz"
    np.savez(path, Hz=[[1, 1, 0, 0]], Hx=[[1, 1, 1, 1]])
    code = read_code(path, path)
    assert (code.name, code.hx.nnz, code.hz.nnz) == ("code", 4, 2)
    with pytest.raises(ValueError, match=r"holds the arrays \['Hz', 'Hx'\]"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": [0, 4]}, "cannot read the sparse matrix"),
        ({"indices": [-1, 0]}, "cannot read the sparse matrix"),
        ({"indices": [0, 2**32]}, "cannot read the sparse matrix"),
        ({"indices": [0.5, 1]}, "its indices are not integers"),
        ({"indptr": [0, 2, 0]}, "overlap"),
        ({"indptr": [0, 9, 2]}, "cannot read the sparse matrix"),
        ({"indptr": [0, 2]}, "cannot read the sparse matrix"),
        ({"indptr": [0, 1, 1]}, "entries that are in no row or column"),
        ({"shape": (2, 10**12)}, "the limit is"),
        ({"shape": (2, 2, 2)}, "cannot read the sparse matrix"),
        ({"format": "coo"}, "cannot read the sparse matrix"),
        ({"format": "bsr"}, "cannot read the sparse matrix"),
        ({"format": "lil"}, "cannot read the sparse matrix"),
        ({"data": ["1", "1"]}, "cannot read the sparse matrix"),
        ({"data": [1, 2]}, "row 1, column 3 is 2"),
    ],
)
def test_an_inconsistent_sparse_matrix_is_refused(tmp_path, change, message):
    np.savez(tmp_path / "h.npz", **CSR | change)
    with pytest.raises(ValueError, match=f"h.npz.*{message}"):
        read_matrix(tmp_path / "h.npz")


@pytest.mark.parametrize(("save", "name"), [(np.save, "h.npy"), (np.savez, "h.npz")])
def test_a_pickle_is_refused(tmp_path, save, name):
    save(tmp_path / name, H.astype(object))
    with pytest.raises(ValueError, match="pickled Python objects"):
        read_matrix(tmp_path / name)


@pytest.mark.parametrize("shape", [(20_000, 20_000), (10**30, 0), (-1, 4)])
@pytest.mark.parametrize("name", ["h.npy", "h.npz"])
def test_a_false_claim_is_refused_before_memory_is_taken(tmp_path, peak_bytes, shape, name):
    (tmp_path / "h.npy").write_bytes(header(shape))
    with zipfile.ZipFile(tmp_path / "h.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("h.npy", header(shape))
    with pytest.raises(ValueError, match="claims"):
        read_matrix(tmp_path / name)
    assert peak_bytes() < 10**6


def test_the_byte_limit_is_on_all_members_unpacked_and_comes_first(tmp_path, peak_bytes):
    zeros = np.zeros(2 * 10**6, np.uint8)
    np.savez_compressed(tmp_path / "t.npz", a=zeros, b=zeros)
    del zeros
    tracemalloc.clear_traces()
    with pytest.raises(ValueError, match="4,000,000 bytes of arrays; the limit is 3,999,999"):
        read_npz(tmp_path / "t.npz", max_bytes=3_999_999)
    assert peak_bytes() < 10**6
    assert list(read_npz(tmp_path / "t.npz", max_bytes=4_000_000)) == ["a", "b"]


def test_two_arrays_saved_to_one_npy_file_are_refused(tmp_path):
    with (tmp_path / "h.npy").open("wb") as stream:
        np.save(stream, H)
        np.save(stream, H)
    with pytest.raises(ValueError, match="more than one array"):
        read_matrix(tmp_path / "h.npy")


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.booleans(), st.booleans(), st.data())
def test_a_damaged_npz_is_refused_or_unchanged(tmp_path_factory, compressed, cut, data):
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    sparse.save_npz(path, sparse.csr_matrix(H), compressed=compressed)
    content = bytearray(path.read_bytes())
    position = data.draw(st.integers(0, len(content) - 1))
    content[position] ^= data.draw(st.integers(1, 255))
    path.write_bytes(content[:position] if cut else content)
    try:
        outcome = read_matrix(path).toarray().tolist()
    except ValueError as error:
        outcome = str(error)
    assert outcome == H.tolist() or outcome.startswith(str(path))


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_matrix(tmp_path / "h.npz")
    with pytest.raises(ValueError, match="not a regular file"):
        read_matrix(tmp_path)


def test_a_one_that_a_sparse_file_lists_twice_is_named(tmp_path):
    sparse.save_npz(tmp_path / "h.npz", sparse.coo_matrix(([1, 1, 1], ([1, 0, 1], [2, 0, 2]))))
    with pytest.raises(ValueError, match="row 1, column 2 is listed twice; remove"):
        read_matrix(tmp_path / "h.npz")

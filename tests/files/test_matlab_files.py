import gzip
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from qldpc_gym import get_code, read_code, read_matrix
from qldpc_gym.files.matrices import read

CODE = get_code("toric3")
H = np.array([[1, 1, 0, 0], [0, 1, 1, 1]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.mat"


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize("dtype", ["f8", "?", "u1", "i4"])
def test_a_matrix_is_found_beside_numbers_and_text(path, compress, form, dtype):
    others = {"n": 4, "title": "a code", "notes": {"by": "me"}, "cube": np.ones((2, 2, 2))}
    savemat(path, others | {"H": form(H.astype(dtype))}, do_compression=compress)
    assert np.array_equal(read_matrix(path).toarray(), H)


def test_a_code_is_read_from_two_files_or_from_one(cli, tmp_path):
    savemat("hx.mat", {"hx": CODE.hx.toarray().astype(float)})
    savemat("hz.mat", {"H": CODE.hz.astype(float)})
    savemat("both.mat", {"H_Z": CODE.hz.toarray(), "Hx": CODE.hx.toarray()})
    for code in (read_code("hx.mat", "hz.mat"), read_code("both.mat", "both.mat")):
        assert (code.hx != CODE.hx).nnz == (code.hz != CODE.hz).nnz == 0
    assert cli("codes --hx hx.mat --hz hz.mat")[1].split()[-6:-4] == ["18", "2"]


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize(
    ("names", "missing"),
    [(["hz"], "hx"), (["Hx"], "hz"), (["checks_z"], "hx"), (["hz", "lz"], "hx"), (["H"], None)],
)
def test_one_half_of_a_code_is_not_taken_for_both(tmp_path, suffix, names, missing):
    path = tmp_path / f"code.{suffix}"
    variables = dict.fromkeys(names, get_code("steane").hz.toarray())
    if suffix == "mat":
        savemat(path, variables)
    else:
        np.savez(path, **variables)
    same = tmp_path / ".." / tmp_path.name / path.name
    if missing:
        with pytest.raises(ValueError, match=f"no matrix named {missing}; save both"):
            read_code(path, same)
    else:
        assert read_code(path, same).k == 1


def test_a_text_table_may_have_the_suffix(path):
    np.savetxt(path, H)
    assert np.array_equal(read_matrix(path).toarray(), H)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": H, "b": H}, r"holds the arrays \['a', 'b'\]"),
        ({"code": {"h": H}}, "no real matrix .* struct"),
        ({"h": H * 1j}, "no real matrix"),
        ({"h": 2 * H}, "row 0, column 0 is 2"),
        ({"h": sparse.csc_matrix((3_000_000, 2))}, "the limit is"),
    ],
)
def test_a_file_without_one_binary_matrix_is_refused(path, variables, cause):
    savemat(path, variables)
    with pytest.raises(ValueError, match=f"h.mat.*{cause}"):
        read_matrix(path)


def test_version_7_3_is_refused_with_the_command_that_works(path):
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF")
    with pytest.raises(ValueError, match=r"version 7\.3.*'-v7'"):
        read_matrix(path)


def test_the_limit_is_on_the_unpacked_size(path, monkeypatch):
    savemat(path, {"h": np.zeros((100, 100))}, do_compression=True)
    monkeypatch.setattr(read, "MAX_ARRAY_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacks to over the limit"):
        read_matrix(path)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix])
def test_a_damaged_file_is_read_or_refused_by_name(path, compress, form):
    savemat(path, {"h": form(H.astype(float))}, do_compression=compress)
    whole = path.read_bytes()
    for at in range(128, len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match=r"h\.mat"):
            read_matrix(path)
        for byte in (b"\0", b"\x08", b"\xff"):
            path.write_bytes(whole[:at] + byte + whole[at + 1 :])
            try:
                read_matrix(path)
            except ValueError as error:
                assert "h.mat" in str(error)  # noqa: PT017


@pytest.mark.parametrize("name", ["h.mat", "h.mtx", "h.alist", "h.txt"])
@pytest.mark.parametrize(
    "content",
    [pickle.dumps(H), gzip.compress(b"1 0", mtime=0), b"\x89HDF\r\n\x1a\n" + bytes(9), H.tobytes()],
    ids=["pickle", "gzip", "hdf5", "raw"],
)
def test_any_other_binary_file_gets_the_list_of_formats(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=r"binary data.*alist, Matrix Market.*\.npz.*\.mat"):
        read_matrix(tmp_path / name)

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qldpc_gym.files.shots import FORMATS, guess_format, read_shots, write_shots

SHOTS = [[1, 0, 1], [0, 0, 0], [0, 1, 1]]


def read(path, width, **options):
    return [shot for batch in read_shots(path, width, **options) for shot in batch.tolist()]


def write(path, shots, **options):
    with write_shots(path, np.shape(shots)[1], **options) as append:
        append(shots)


@pytest.mark.parametrize(
    ("name", "format"),
    [("s.npy", "npy"), ("s.01", "01"), ("s.B8", "b8"), ("s.csv", "text"), ("s", "text")],
)
def test_the_suffix_names_the_format(name, format):
    assert guess_format(name) == format


def test_an_unsupported_format_is_refused_before_any_reading():
    with pytest.raises(ValueError, match=r"\.npz is not supported"):
        read_shots("s.npz", 2)
    with pytest.raises(ValueError, match="unknown format 'r9'"):
        read_shots("s", 2, format="r9")


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    arrays(np.uint8, st.tuples(st.integers(0, 9), st.integers(1, 18)), elements=st.integers(0, 1)),
    st.sampled_from(["txt", "csv", "tsv", "npy", "01", "b8", "dets", "hits", "r8"]),
    st.integers(1, 5),
)
def test_what_is_written_is_read_back_in_batches(tmp_path_factory, shots, suffix, batch):
    path, width = tmp_path_factory.getbasetemp() / f"shots.{suffix}", shots.shape[1]
    with write_shots(path, width) as append:
        for part in np.array_split(shots, 3):
            append(part)
    batches = list(read_shots(path, width, batch=batch))
    expected = [shots[start : start + batch] for start in range(0, len(shots), batch)]
    assert [part.tolist() for part in batches] == [part.tolist() for part in expected]
    assert all(part.dtype == np.uint8 and part.flags.carray for part in batches)


@pytest.mark.parametrize("format", ["01", "b8", "dets", "hits", "r8", "ptb64"])
@pytest.mark.parametrize("width", [1, 8, 9, 255, 256, 510, 600])
def test_stims_formats_agree_with_stim(tmp_path, format, width):
    stim = pytest.importorskip("stim")
    densities = np.array([0, 0.002, 0.5, 1]).repeat(32)[:, None]  # r8 splits long runs of zeros
    shots = np.random.default_rng(1).random((128, width)) < densities
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    stim.write_shot_data_file(data=shots, path=theirs, format=format, num_detectors=width)
    with write_shots(ours, width, format=format) as append:
        for part in np.array_split(shots, 3):
            append(part)
    assert read(theirs, width, format=format) == shots.tolist()
    assert np.array_equal(
        stim.read_shot_data_file(path=ours, format=format, num_detectors=width), shots
    )
    assert ours.read_bytes() == theirs.read_bytes()


def test_dets_observables_follow_the_detectors_or_are_left_out(tmp_path):
    (tmp_path / "s.dets").write_text("shot L1 D0\nshot\n")
    assert read(tmp_path / "s.dets", 2, appended=2) == [[1, 0, 0, 1], [0, 0, 0, 0]]
    assert read(tmp_path / "s.dets", 2) == [[1, 0], [0, 0]]


def test_ptb64_is_not_padded_with_shots(tmp_path):
    with pytest.raises(ValueError, match=r"65 shots .* multiples of 64"):
        write(tmp_path / "s.ptb64", np.ones((65, 2)))
    assert list(tmp_path.iterdir()) == []


def test_numpy_reads_the_npy_and_csv_that_are_written(tmp_path):
    shots = np.tile(SHOTS, (400, 1))
    write(tmp_path / "s.npy", shots)
    write(tmp_path / "s.csv", shots)
    assert np.array_equal(np.load(tmp_path / "s.npy"), shots)
    assert np.array_equal(np.loadtxt(tmp_path / "s.csv", delimiter=","), shots)


@pytest.mark.parametrize("dtype", ["?", ">i8", "f4"])
@pytest.mark.parametrize("order", "CF")
def test_npy_may_have_any_numeric_type_and_order(tmp_path, dtype, order):
    np.save(tmp_path / "s.npy", np.array(SHOTS + SHOTS[:2], dtype, order=order))
    assert read(tmp_path / "s.npy", 3, batch=2) == SHOTS + SHOTS[:2]


@pytest.mark.parametrize("shape", [(3,), (1, 3), (3, 1)])
def test_an_npy_vector_is_one_shot(tmp_path, shape):
    np.save(tmp_path / "s.npy", np.reshape(SHOTS[0], shape))
    assert read(tmp_path / "s.npy", 3) == SHOTS[:1]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.csv", "Run A\n;D0;D1;D2\n0;1,0;0;TRUE\n\n1;0;0;0\n2;0;1;1"),
        ("s.01", "101\n000\n011\n\n"),
    ],
)
def test_text_saved_on_windows_is_read(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-16", newline="\r\n")
    assert read(tmp_path / name, 3) == SHOTS


def test_shots_of_no_bits_keep_their_count_where_the_format_can(tmp_path):
    for format in ("01", "npy"):
        write(tmp_path / "s", np.zeros((2, 0)), format=format)
        assert read(tmp_path / "s", 0, format=format) == [[], []]
    with pytest.raises(ValueError, match="cannot hold shots of no bits"):
        read_shots(tmp_path / "s.b8", 0)


@pytest.mark.parametrize(
    ("name", "content", "width", "message"),
    [
        ("s.txt", b"# a\n1 0 1\n1 0\n", 3, "line 3: .* length 2, but this problem needs 3"),
        ("s.txt", b"1 0 1\n1 2 0\n", 3, "line 2: entry 2 is '2', .* % 2"),
        ("s.01", b"101\n1011\n", 3, "line 2: .* length 4, but this problem needs 3"),
        ("s.01", b"101\n121\n", 3, "line 2: character 2 is '2', .* % 2"),
        ("s.b8", bytes(5), 9, "shot 2 has 1 bytes, but 9 bits need 2"),
        ("s.b8", bytes([1, 1, 1, 4]), 9, "shot 1 has at least 11 bits, but this problem needs 9"),
        ("s.hits", b"0,2\n\n3\n", 3, "line 3: there is no bit 3 in a shot of 3"),
        ("s.hits", b"0,-1\n", 3, "line 1: '-1' is not the index"),
        ("s.hits", b"1\n \n", 3, "line 2: '' is not the index"),
        ("s.hits", b"1,1\n", 3, "line 1: bit 1 is listed twice"),
        ("s.dets", b"shot D3\n", 3, "line 1: found D3, but this problem has 3 detectors"),
        ("s.dets", b"shot M0\n", 3, "line 1: M0 is a measurement"),
        ("s.dets", b"shot\nD0\n", 3, "line 2: the line starts with 'D0'"),
        ("s.r8", bytes([3, 4]), 3, "shot 1 has at least 4 bits"),
        ("s.r8", bytes([3, 2]), 3, "shot 1 is cut short"),
        ("s.ptb64", bytes(25), 3, "need 24 bytes, but 1 are left over"),
        ("s.npy", b"101\n", 3, "is not a NumPy array"),
        ("s.npy", np.zeros((2, 4)), 3, "length 4, but this problem needs 3"),
        ("s.npy", np.array([[0, 1], [np.nan, 0]]), 2, "shot 1, position 0 is nan, .* % 2"),
        ("s.npy", np.zeros((1, 1, 3)), 3, "one shot a row"),
        ("s.npy", np.array([["1"]]), 1, "must hold the numbers 0 and 1"),
        ("s.npy", np.array([[None]]), 1, "pickled"),
    ],
)
def test_a_fault_is_reported_with_its_line_or_shot(tmp_path, name, content, width, message):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        np.save(tmp_path / name, content)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(tmp_path / name, width, batch=1)


@pytest.mark.parametrize("name", ["s.npy", "s.b8"])
def test_a_truncated_binary_file_is_refused_before_its_first_batch(tmp_path, name):
    write(tmp_path / name, np.ones((4, 9)))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-1])
    with pytest.raises(ValueError, match="cut short"):
        next(read_shots(tmp_path / name, 9, batch=1))


@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, format):
    path = tmp_path / "s"
    path.write_text("old")

    def fail_halfway():
        with write_shots(path, 3, format=format) as append:
            append(SHOTS)
            append([[1, 0]])

    with pytest.raises(ValueError, match="length 2, but this problem needs 3"):
        fail_halfway()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.parametrize("format", FORMATS)
def test_memory_stays_below_the_size_of_the_shots(tmp_path, format):
    batch = np.eye(10, 500, dtype=np.uint8)
    tracemalloc.start()
    try:
        with write_shots(tmp_path / "s", 500, format=format) as append:
            for _ in range(320):
                append(batch)
        count = sum(map(len, read_shots(tmp_path / "s", 500, format=format, batch=10)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert count == 3200
    assert peak < count * 500 / 4

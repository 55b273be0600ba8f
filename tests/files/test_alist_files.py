import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qldpc_gym.codes.catalogue import get_code
from qldpc_gym.files.matrices import LAYOUTS, read_code, read_matrix

pytestmark = pytest.mark.filterwarnings("error")

H = np.array([[1, 1, 0], [0, 1, 1]])
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
MATRICES = arrays(
    np.uint8, st.tuples(st.integers(1, 6), st.integers(1, 6)), elements=st.integers(0, 1)
)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alist")

    def write(text, name="h.alist", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return folder / name

    return write


def alist(matrix, layout="columns-first", padded=True):
    halves = [matrix.T, matrix] if layout == "columns-first" else [matrix, matrix.T]
    weights = [half.sum(axis=1) for half in halves]
    lines = [halves[0].shape, [max(half) for half in weights], *weights]
    for half, largest in zip(halves, lines[1], strict=True):
        for row in half:
            lines.append([*np.flatnonzero(row) + 1, *[0] * int(largest - row.sum()) * padded])
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@SEEDED
@given(MATRICES, st.sampled_from(LAYOUTS), st.booleans())
def test_any_matrix_comes_back_in_its_stated_layout(write, matrix, layout, padded):
    path = write(alist(matrix, layout, padded))
    assert np.array_equal(read_matrix(path, layout=layout).toarray(), matrix)


@SEEDED
@given(MATRICES, st.data())
def test_a_changed_number_is_refused_or_changes_nothing(write, matrix, data):
    lines = [line.split() for line in alist(matrix).splitlines()]
    line = data.draw(st.sampled_from([line for line in lines[2:] if line]))
    line[data.draw(st.integers(0, len(line) - 1))] = data.draw(st.sampled_from(["", *"01237x"]))
    path = write("\n".join(map(" ".join, lines)))
    try:
        outcome = read_matrix(path, layout="columns-first").toarray().tolist()
    except ValueError as error:
        outcome = str(error)
    assert outcome == matrix.tolist() or outcome.startswith(f"{path}, line ")


def test_mackays_layout_is_read_without_a_warning(write):
    assert np.array_equal(read_matrix(write(alist(H))).toarray(), H)


def test_ldpcs_layout_is_read_with_a_warning(tmp_path):
    pytest.importorskip("ldpc.alist").save_alist(tmp_path / "h.alist", H)
    with pytest.warns(UserWarning, match="read as rows-first, 2 x 3"):
        assert np.array_equal(read_matrix(tmp_path / "h.alist").toarray(), H)


def overcomplete(code):
    """The Z checks, and the products of each with the next two."""
    hz = get_code(code).hz.toarray()
    return np.vstack([hz, hz ^ np.roll(hz, 1, axis=0), hz ^ np.roll(hz, 2, axis=0)])


TALL = {
    "overcomplete": overcomplete("BB72"),
    "repeated": np.tile(get_code("toric3").hz.toarray(), (3, 1)),
    "Hamming": np.vstack([overcomplete("steane"), get_code("steane").hz.toarray()]),
}


@pytest.mark.parametrize("name", TALL)
@pytest.mark.parametrize(
    ("layout", "padded"), [("columns-first", True), ("columns-first", False), ("rows-first", False)]
)
def test_a_tall_matrix_is_never_transposed(write, name, layout, padded):
    path = write(alist(TALL[name], layout, padded))
    with pytest.raises(ValueError, match=r"with redundant checks; set the layout \(--layout\)"):
        read_matrix(path)
    assert np.array_equal(read_matrix(path, layout=layout).toarray(), TALL[name])


@pytest.mark.parametrize(("layout", "padded"), [("columns-first", True), ("rows-first", False)])
def test_padding_speaks_for_a_tall_matrix_of_nearly_full_rank(write, layout, padded):
    repetition = np.eye(5, 6, dtype=int) + np.eye(5, 6, 1, dtype=int)
    tall = np.vstack([repetition, repetition[:2] ^ repetition[1:3]])
    with pytest.raises(ValueError, match="may be 6 x 7, or 7 x 6"):
        read_matrix(write(alist(tall, layout, padded)))


@pytest.mark.parametrize("code", ["steane", "toric2", "BB72", "B1"])
def test_a_codes_own_checks_need_no_layout(write, code):
    hz = get_code(code).hz.toarray()
    assert np.array_equal(read_matrix(write(alist(hz))).toarray(), hz)
    with pytest.warns(UserWarning, match="read as rows-first"):
        assert np.array_equal(read_matrix(write(alist(hz, "rows-first", False))).toarray(), hz)


def test_independent_checks_are_read_whatever_their_padding(write):
    with pytest.warns(UserWarning, match="read as columns-first, 2 x 3"):
        assert np.array_equal(read_matrix(write(alist(H, padded=False))).toarray(), H)


def test_a_square_matrix_needs_a_layout_unless_it_is_symmetric(write):
    assert read_matrix(write(alist(np.eye(2, dtype=int)))).nnz == 2
    with pytest.raises(ValueError, match=r"line 1: a 2 x 2 alist .* \(--layout\)"):
        read_matrix(write(alist(H[:, :2])))


def test_an_unknown_layout_is_refused(write):
    with pytest.raises(ValueError, match="choose from columns-first, rows-first"):
        read_matrix(write(alist(H)), layout="mackay")


def test_an_alist_is_recognised_under_any_name_and_encoding(write):
    text = "Repetition code\n# by hand\n" + alist(H).replace(" ", "\t").replace("\n", "\r\n")
    assert np.array_equal(read_matrix(write(text, "3.2.1", "utf-16")).toarray(), H)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: an alist starts with two numbers"),
        ("9000000000 9000000000\n", "line 1: .* the limit is"),
        ("1 1\n1 1\n900000000\n900000000\n", "line 4: .* the limit is"),
        ("2000000 1000000\n3 6\n", "line 2: the file ends before"),
        ("2 1\n1 2\n1 1\n1\n", "line 4: .* add up to 2 and 1"),
        ("2 1\n1 2\n1 1\n2\n1\n1\n", "line 6: the file ends after 2 of its 4"),
        ("2 1\n1 2\n1 1\n2\n0\n0\n0 1\n", "line 7: .* counts from 0"),
        ("2 1\n1 2\n1 1\n2\n1\n2\n1 2\n", "line 6: index 2 is outside 1 to 1"),
        ("2 1\n1 2\n1 1\n2\n1\n1\n1 1\n", "line 7: index 1 is twice"),
        ("2 1\n1 2\n1 1\n2\n1\n1\n1 2\n1\n", "line 8: there are more than"),
        ("2 2\n1 1\n1 1\n1 1\n1\n2\n2\n1\n", "line 5: .* second half of the file disagrees"),
        ("2 1\n1 2\n1 1\n2\n1\n1\n1 2\n1 2\n1\n2\n", "line 8: .* not binary"),
        ("2 1 4\n1 2\n1 1\n2\n1 1\n1 3\n1 1 2 3\n", r"line 1: .* GF\(4\), .* not binary"),
    ],
)
def test_a_damaged_huge_or_non_binary_alist_is_refused(write, text, message):
    with pytest.raises(ValueError, match=f"h.alist, {message}"):
        read_matrix(write(text))


@pytest.mark.parametrize("x_layout", LAYOUTS)
@pytest.mark.parametrize("z_layout", LAYOUTS)
@pytest.mark.parametrize("empty_rows", [0, 9, 12], ids=["wide", "square", "tall"])
def test_commutation_decides_the_layout_of_a_pair(write, x_layout, z_layout, empty_rows):
    toric = get_code("toric3")
    hx, hz = (np.pad(h.toarray(), [(0, empty_rows), (0, 0)]) for h in (toric.hx, toric.hz))
    code = read_code(write(alist(hx, x_layout), "x.alist"), write(alist(hz, z_layout), "z.alist"))
    assert np.array_equal(code.hx.toarray(), hx)
    assert np.array_equal(code.hz.toarray(), hz)


def test_a_pair_that_commutes_both_ways_is_read_as_one_matrix_would_be(write):
    path = write(alist(np.ones((2, 4), int), "rows-first"))
    with pytest.raises(ValueError, match="may be 2 x 4, or 4 x 2"):
        read_code(path, path)


def test_a_pair_that_never_commutes_is_refused_with_both_names(write):
    with pytest.raises(
        ValueError, match=r"x\.alist and .*z\.alist: .* row 0 of hx and row 1 of hz"
    ):
        read_code(write(alist(H), "x.alist"), write(alist(H), "z.alist"))


def test_a_stated_layout_is_not_overruled_by_commutation(write):
    path = write(alist(get_code("steane").hx.toarray()))
    with pytest.raises(ValueError, match="do not commute"):
        read_code(path, path, layout="rows-first")


@pytest.mark.parametrize(
    ("hx", "hz", "name"),
    [
        ("lp_[[4,2,2]]_hx.txt", "lp_[[4,2,2]]_hz.txt", "lp_[[4,2,2]]"),
        ("Hx-four.txt", "Hz-four.txt", "four"),
        ("hx.txt", "hz.txt", "hx+hz"),
        ("four.txt", "four.txt", "four"),
    ],
)
def test_a_code_is_named_after_its_files(write, hx, hz, name):
    assert read_code(write("1111", hx), write("1111", hz)).name == name

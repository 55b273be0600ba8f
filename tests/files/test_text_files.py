import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qldpc_gym import limits
from qldpc_gym.files.matrices import lines, read_matrix

H = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
MATRICES = arrays(
    np.uint8, st.tuples(st.integers(1, 6), st.integers(3, 9)), elements=st.integers(0, 1)
)
SPELLINGS = [("0", "1"), ("0.0", "1.0"), ("0.0e+00", "1.0e+00"), ("FALSE", "TRUE"), ('"0"', '"1"')]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "h.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_matrix(path).toarray().tolist()

    return read


def table(rows, separator=" ", spelling="01", labels=None):
    cells = [[spelling[entry] for entry in row] for row in rows]
    if labels is not None:
        cells = [[str(label), *row] for label, row in zip(labels, cells, strict=False)]
    return "".join(separator.join(row) + "\n" for row in cells)


@SEEDED
@given(
    MATRICES,
    st.sampled_from([",", ", ", ";", " ; ", "\t", " ", "   ", ",\t"]),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # note\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_any_separator_spelling_ending_and_encoding_gives_the_same_matrix(
    read, matrix, separator, spelling, ending, encoding
):
    text = table(matrix, separator, spelling).replace("\n", ending)
    assert read(text, encoding) == matrix.tolist()


@SEEDED
@given(MATRICES, st.sampled_from(",;\t"), st.booleans(), st.integers(0, 1))
def test_a_pandas_header_and_index_are_dropped(read, matrix, separator, named, start):
    names = [f"q{column}" if named else str(column) for column in range(matrix.shape[1])]
    text = separator.join(["", *names]) + "\n" + table(matrix, separator, labels=range(start, 9))
    assert read(text) == matrix.tolist()


@SEEDED
@given(
    MATRICES, st.sampled_from(",;\t "), st.sampled_from(["2", "-1", "0.5", "nan", "x"]), st.data()
)
def test_one_bad_entry_anywhere_is_refused(read, matrix, separator, bad, data):
    cells = matrix.astype(str).tolist()
    row = data.draw(st.integers(0, len(cells) - 1))
    cells[row][data.draw(st.integers(0, matrix.shape[1] - 1))] = bad
    with pytest.raises(ValueError, match=f"h.txt, line {row + 1}: "):
        read("\n".join(map(separator.join, cells)))


@SEEDED
@given(st.text('0011 ,;\t\n\n2.e-#"[]x', max_size=30))
def test_arbitrary_text_gives_bits_or_a_one_line_message(read, text):
    try:
        outcome = read(text)
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert re.fullmatch(r".*h\.txt.*", outcome)
    else:
        assert np.isin(outcome, [0, 1]).all()


def test_numpys_savetxt_is_read(read):
    text = io.StringIO()
    np.savetxt(text, H, header="Hamming")
    assert read(text.getvalue()) == H


FORMS = {
    "no separator": table(H, ""),
    "decimal commas and semicolons": table(H, ";", ("0,0", "1,0")),
    "decimal commas and spaces": table(H, " ", ("0,00", "1,00")),
    "decimal commas and tabs": table(H, "\t", ("0,0E+00", "1,0E+00")),
    "quoted decimal commas": table(H, ",", ('"0,0"', '"1,0"')),
    "comments": "# 1 0 1\n% a\n// b\n" + table(H) + "# end",
    "title": "Hx of the [[7,1,3]] code\n\n" + table(H),
    "title over bits": "BB144\n" + table(H, ""),
    "padded title": "Steane,,,,,,\n,,,,,,\n" + table(H, ",") + ",,,,,,\n",
    "separator line": "sep=;\n" + table(H, ";"),
    "numbered header": "0,1,2,3,4,5,6\n" + table(H, ","),
    "header of floats": "0.0,1.0,2.0,3.0,4.0,5.0,6.0\n" + table(H, ","),
    "named header": "a,b,c,d,e,f,g\n" + table(H, ","),
    "named index": "check,0,1,2,3,4,5,6\n" + table(H, ",", labels=range(3)),
    "filtered index": ",0,1,2,3,4,5,6\n" + table(H, ",", labels=[1, 0, 1]),
    "named rows": "id,a,b,c,d,e,f,g\n" + table(H, ",", labels=["r1", "r2", "r3"]),
    "printed frame": "   0  1  2  3  4  5  6\n" + table(H, "  ", labels=range(3)),
    "R": '"","a","b","c","d","e","f","g"\n' + table(H, ",", labels=['"1"', '"2"', '"3"']),
    "printed array": str(np.array(H)),
    "separators at both ends": "".join(f",{line},\n" for line in table(H, ",").split()),
    "Octave": "# Created by Octave\n# name: hx\n# type: matrix\n# rows: 3\n" + table(H),
    "two names": "# name: steane\n# hx\n" + table(H),
    "no last newline": table(H).strip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_what_surrounds_the_entries_makes_no_difference(read, form):
    assert read(FORMS[form]) == H


def test_a_title_may_be_in_a_legacy_code_page(read):
    assert read("Prüfmatrix\n" + table(H), "cp1252") == H


def test_four_counted_rows_are_an_index_without_a_header(read):
    assert read(table(H + H, ",", labels=range(6))) == H + H


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 1\n\n0 1\n", "line 3: the row has length 2, but line 1 has length 3"),
        ("1 0 1\n0 2 1\n", "line 2: entry 2 is '2'"),
        ("1;0,5\n", "line 1: entry 2 is '0,5'"),
        ("1,,1\n", "line 1: entry 2 is empty"),
        ("1,0,\n,1,0\n", "line 2: .* empty cells"),
        (",0,1\n1,1,0\n1,0,1\n", "line 1: entry 1 is empty"),
        (",0,1\n,1,1\n", "line 1: .* may be a heading or a row"),
        ("01 01\n", "line 1: entry 1 is '01'"),
        ("1,0,1\n#N/A,0,1\n", "line 2: entry 1 is '#N/A'"),
        ("NA,NA\n1,1\n", "line 1: entry 1 is 'NA'"),
        ("01x1\n0110\n", "line 1: '01x1' may be a heading or a row"),
        ("hx: 0110\n1010\n", "line 1: .* may be a heading or a row"),
        ("0 1 2\n1 0 1\n", "line 1: .* may be a heading or a row"),
        ("0,1,2,3,4\n1,0,1\n", "line 1: the column labels do not line up"),
        (",0,1,2,3\n0,1,0,1,\n1,1,1,0,\n", "line 1: the column labels do not line up"),
        (",,1,2,3\n0,1,0,1,1\n", "line 1: the column labels do not line up"),
        ("q0,q1,q2,q3\n1,0,1,\n", "line 1: the column labels do not line up"),
        ("D0,D1,D10,D2\n1,0,1,1\n", "line 1: the column labels are out of order"),
        ("a,b,c\n0,1,1\n1,0,1\n", "line 1: .* row numbers or data"),
        ("1,0\n0,0\n", "line 1: the comma may be a separator or a decimal comma"),
        ("1,0, 0,0\n", "line 1: entry 1 is '1,0,'"),
        ("hx\n1 1 1\nhz\n1 1 1\n", "line 3: entry 1 is 'hz'"),
        ("[[1 0\n  1 1]]\n", r"line 1: entry 1 is '\[\[1'"),
        ("XXXX\nZZZZ\n", "line 1: 'XXXX' is not a row of 0 and 1"),
        ("1 0\n\0\0\0", "line 2: this is binary data"),
        (
            "# name: a\n# type: matrix\n 1 1\n\n\n# name: b\n# type: matrix\n 1 1\n",
            "line 6: the file holds both a and b.* -v7",
        ),
        ("% H_X:\n1 1\n% H_Z:\n1 1\n", "line 3: the file holds both H_X and H_Z"),
        ("# name: h\n# type: diagonal matrix\n1\n1\n", "line 2: .* diagonal matrix .* -v7"),
        ("# name: h\n# type: sparse matrix\n1 1 1\n", "line 2: .* sparse matrix .* -v7"),
        ("# nothing\n", "holds no matrix"),
        ("", "holds no matrix"),
    ],
)
def test_a_wrong_or_ambiguous_table_is_refused_with_the_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=f"h.txt,? {message}"):
        read(text)


def test_a_table_over_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EDGES", 5)
    with pytest.raises(ValueError, match="the limit is 5"):
        read(table(H))


def test_an_overlong_line_is_refused_and_not_split(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_LENGTH", 8)
    with pytest.raises(ValueError, match="line 1: the limit is 8 characters"):
        read("01" * 8)


@pytest.mark.parametrize(
    "text",
    [
        "```\n1 1 0\n0 1 1\n```",
        "Here is the matrix:\n\n  ```csv\n  1,1,0\n  0,1,1\n  ```\n\nIt is the repetition code.\n",
        "~~~~ text\r\n110\r\n011\r\n~~~~\r\n",
        "```\n3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n```\n",
        "```\n%%MatrixMarket matrix coordinate pattern general\n2 3 4\n1 1\n1 2\n2 2\n2 3\n```\n",
    ],
)
def test_a_matrix_in_a_markdown_fence_is_read(tmp_path, text):
    (tmp_path / "h.md").write_bytes(text.encode())
    assert read_matrix(tmp_path / "h.md").toarray().tolist() == [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize("rest", ["```\n0 1 1\n```\n", "0 1 1\n"])
def test_data_after_a_markdown_fence_is_neither_joined_nor_dropped(tmp_path, rest):
    (tmp_path / "h.md").write_text(f"```\n1 1 0\n```\n{rest}")
    with pytest.raises(ValueError, match="line 4: this follows a closed Markdown fence"):
        read_matrix(tmp_path / "h.md")

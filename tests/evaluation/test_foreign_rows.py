"""Result files that sinter wrote, or that a spreadsheet saved again."""

import csv
import io

import pytest
import sinter
from samples import counts

from qldpc_gym import Problem, evaluate, format_results, plot_error_rates, read_results

EARLY_SINTER = (
    "     shots,    errors,  discards, seconds,decoder,strong_id,json_metadata\n"
    '    1000.0,        30,         0,    0.50,theirs,a1,"{""p"":""0.04""}"\n'
    '      1000,        90,       100,    0.75,theirs,a2,"{""p"":""5e-2""}"\n'
)


def run(out, shots):
    problem = Problem.bit_flip("BB72", 0.05)
    return evaluate(problem, ["bp", "svns"], max_shots=shots, workers=1, out=out)


def save_again(path, encoding="utf-8", delimiter=",", change=lambda row: row):
    text = io.StringIO()
    rows = csv.reader(path.read_text().splitlines())
    csv.writer(text, delimiter=delimiter).writerows(map(change, rows))
    path.write_bytes(text.getvalue().encode(encoding))


def test_rows_with_no_counts_and_p_as_text_are_plotted_beside_ours(tmp_path):
    (tmp_path / "theirs.csv").write_text(EARLY_SINTER)
    ours = run(tmp_path / "ours.csv", 200)
    results = read_results(tmp_path / "theirs.csv", tmp_path / "ours.csv")
    theirs, _, bp, *_ = plot_error_rates(results).axes[0].lines
    assert theirs.get_xydata().tolist() == [[0.04, 0.03], [0.05, 0.1]]
    assert bp.get_xydata().tolist() == [[0.05, ours[0].error_rate]]
    assert format_results(results).splitlines()[1].split()[-6:] == [*"-----", "500.0"]


@pytest.mark.parametrize("metadata", [None, [1], {"p": "high"}, {"p": [0.1]}, {"rounds": "d"}])
def test_any_metadata_is_shown_and_plotted(tmp_path, metadata):
    row = sinter.TaskStats(strong_id="a", decoder="x", json_metadata=metadata, shots=10, errors=1)
    (tmp_path / "r.csv").write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    results = read_results(tmp_path / "r.csv")
    assert "1.00e-01" in format_results(results)
    assert plot_error_rates(results).axes[0].lines[0].get_ydata() == [0.1]


@pytest.mark.parametrize(
    "dialect",
    [
        {"encoding": "utf-16"},
        {"encoding": "utf-16-be", "delimiter": "\t"},
        {"delimiter": ";", "change": lambda row: [*row[:3], row[3].replace(".", ","), *row[4:]]},
        {"encoding": "utf-8-sig", "change": lambda row: [*row[::-1], ""]},
    ],
)
def test_our_file_saved_by_a_spreadsheet_is_read_and_extended(tmp_path, dialect):
    out = tmp_path / "r.csv"
    run(out, 200)
    expected = read_results(out)
    save_again(out, **dialect)
    assert read_results(out) == expected
    with pytest.warns(UserWarning, match="saved again as sinter's UTF-8 CSV"):
        run(out, 300)
    assert counts(read_results(out)) == counts(run(None, 300))
    assert [row.shots for row in sinter.read_stats_from_csv_files(out)] == [300, 300]


def test_adding_to_an_early_sinter_file_keeps_its_rows(tmp_path):
    (tmp_path / "r.csv").write_text(EARLY_SINTER)
    before = read_results(tmp_path / "r.csv")
    with pytest.warns(UserWarning, match="saved again"):
        run(tmp_path / "r.csv", 100)
    assert read_results(tmp_path / "r.csv")[:2] == before
    assert len(sinter.read_stats_from_csv_files(tmp_path / "r.csv")) == 4


def test_a_users_own_column_is_read_past_and_never_dropped(tmp_path):
    out = tmp_path / "r.csv"
    expected = counts(run(out, 100))
    save_again(out, change=lambda row: [*row, "note"])
    saved = out.read_bytes()
    assert counts(read_results(out)) == expected
    with pytest.raises(ValueError, match="its column 'note'"):
        run(out, 200)
    assert out.read_bytes() == saved


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "layout",
    [
        "Résumé: 200 shots, 2 decoders\n\n{table}",
        '"BB72, p = 0.01, 0.02, 0.03, 0.04, 0.05",,,,,,,\n# first try\n{table}% no ending',
        "{header}// shots of Monday\n{rows}",
    ],
)
@pytest.mark.filterwarnings("ignore:.*saved again")
def test_text_around_the_rows_is_read_past_and_kept(tmp_path, layout, encoding):
    out = tmp_path / "r.csv"
    run(out, 200)
    expected, table = read_results(out), out.read_text()
    header, *rows = table.splitlines(keepends=True)
    text = layout.format(table=table, header=header, rows="".join(rows))
    out.write_bytes(text.encode(encoding))
    assert read_results(out) == expected
    for shots in (200, 300, 400):
        run(out, shots)
    assert counts(read_results(out)) == counts(run(None, 400))
    extended = out.read_bytes().decode("utf-8" if encoding == "utf-16" else encoding)
    assert extended.startswith(text)


def test_a_row_is_never_taken_for_a_title_nor_other_text_for_results(tmp_path):
    out = tmp_path / "r.csv"
    run(out, 100)
    header, first, second = out.read_text().splitlines(keepends=True)
    for text, cause in [
        (f"Title\n{first}{header}{second}", "line 2 is '100,"),
        ("# Notes\nof another kind", "line 1 is '# Notes'"),
        (f"Title\n{header}{first[:30]}\n{second}", "line 3, is not a row"),
        (f"```\n{header}{first}```\n", "line 4, is not a row"),
    ]:
        out.write_text(text)
        with pytest.raises(ValueError, match=cause):
            run(out, 200)
        assert out.read_text() == text

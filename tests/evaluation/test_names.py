"""A name stays text in files, tables and plots."""

import csv
import io

import matplotlib as mpl
import pytest
import sinter

from qldpc_gym import (
    Problem,
    Result,
    estimate_error_rate,
    evaluate,
    format_results,
    plot_error_rates,
    plot_learning_curves,
    plot_lightest_errors,
    plot_post_selection,
    read_estimates,
    read_results,
)
from qldpc_gym.bp.policies.training import train_table
from qldpc_gym.evaluation.report import labels

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")

NAMES = ["run$1_$2", "_mine", "=1+1", "+a", "-a", "@a", "'=1+1", "'a", r"a\$b"]
CODE = "=code$1_$2"


def problem(priors=0.1):
    return Problem.from_matrix([[1, 1, 0], [0, 1, 1]], priors, [[1, 0, 0]], name=CODE)


def run(shots, out=None, priors=0.1, **options):
    decoders = dict.fromkeys(NAMES, "bp")
    return evaluate(problem(priors), decoders, max_shots=shots, workers=1, out=out, **options)


def labels_in(path):
    return [row["decoder"] for row in csv.DictReader(path.read_text().splitlines())]


def drawn(figure):
    picture = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    return picture.getvalue()


def test_no_label_is_a_formula_and_each_is_read_back(tmp_path):
    out = tmp_path / "r.csv"
    run(100, out, rounds=2)
    assert [result.decoder for result in run(200, out, rounds=2)] == NAMES
    assert not any(label.startswith(tuple("=+-@")) for label in labels_in(out))
    results = read_results(out)
    assert [(result.decoder, result.shots) for result in results] == [(n, 200) for n in NAMES]
    assert [line.split()[0] for line in format_results(results).splitlines()[1:10]] == NAMES
    stats = sinter.read_stats_from_csv_files(out)
    assert [stat.shots for stat in stats] == [200] * len(NAMES)
    out.write_text("\n".join([sinter.CSV_HEADER, *(stat.to_csv_line() for stat in stats), ""]))
    assert [result.decoder for result in read_results(out)] == NAMES


def test_a_file_with_bare_labels_reads_the_same_and_is_extended(tmp_path):
    out = tmp_path / "r.csv"
    run(100, out)
    header, *rows = csv.reader(out.read_text().splitlines())
    bare = [[*row[:4], name, *row[5:]] for row, name in zip(rows, NAMES, strict=True)]
    with out.open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *bare])
    assert [result.decoder for result in read_results(out)] == NAMES
    with pytest.warns(UserWarning, match="saved again"):
        run(200, out)
    assert [result.decoder for result in read_results(out)] == NAMES
    assert [stat.shots for stat in sinter.read_stats_from_csv_files(out)] == [200] * len(NAMES)


def test_plots_of_results_show_every_name():
    results = run(100, priors=[0.1, 0.2, 0.1], record_confidence=True)
    for plot in (plot_error_rates, plot_post_selection):
        picture = drawn(plot(results))
        assert all(f">{name}<" in picture for name in [*NAMES, f"{CODE}, matrix"])


def test_plots_of_estimates_and_of_tables_show_every_name(tmp_path):
    for name in NAMES[:2]:
        estimate_error_rate(problem(), {name: "bp"}, max_shots=300, workers=1, out=tmp_path / "e")
    estimates = read_estimates(tmp_path / "e")
    picture = drawn(plot_error_rates(estimates))
    assert all(f">{name}, estimated<" in picture for name in NAMES[:2])
    picture = drawn(plot_lightest_errors(estimates, count=1, title=CODE))
    assert all(f">{name}, p = 0.1<" in picture for name in NAMES[:2])
    tables = dict.fromkeys(NAMES[:2], train_table(problem(), 100, seed=0))
    picture = drawn(plot_learning_curves(tables, title=CODE))
    assert all(f">{name}<" in picture for name in [*NAMES[:2], CODE])


def test_an_agents_actions_are_named_only_where_nothing_else_tells_two_results_apart():
    def result(rate, actions):
        return Result("mine", actions, {"p": rate, "agent_actions": actions}, 10, 1)

    assert labels([result(0.1, "a"), result(0.2, "b")]) == ["mine", "mine"]
    edited = labels([result(0.1, "a"), result(0.1, "b")])
    assert edited == ["mine agent_actions=a", "mine agent_actions=b"]

"""Output that would mislead a newcomer if it said less."""

import re
from pathlib import Path
from unittest.mock import Mock

import pytest

from qldpc_gym import Problem, evaluate, read_results
from qldpc_gym.evaluation.plots import plot_error_rates, plot_post_selection
from qldpc_gym.evaluation.report import format_results
from qldpc_gym.priors import fit

RUN = {"max_shots": 20, "workers": 1}


def namesakes(priors=0.1):
    checks = [[1, 1, 0], [0, 1, 1]], [[1, 1, 0], [1, 0, 1]]
    return [Problem.from_matrix(h, priors, [[1, 0, 0]], name="h") for h in checks]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_namesakes_are_told_apart_by_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = namesakes()
    evaluate(first, "bp", error_rates=[0.1, 0.2], out="a.csv", **RUN)
    evaluate(second, "bp", error_rates=[0.2, 0.3], out="b.csv", **RUN)
    evaluate(first, "bp", error_rates=0.4, out="more.csv", **RUN)
    results = read_results("a.csv", "b.csv")
    assert legend(plot_error_rates(results)) == ["bp h (a.csv)", "bp h (b.csv)"]
    assert format_results(results).count("bp h (b.csv)") == 2
    assert {result.metadata["code"] for result in results} == {"h"}
    assert legend(plot_error_rates(read_results("a.csv", "more.csv"))) == ["bp"]


def test_namesakes_are_told_apart_by_their_places_or_digests(tmp_path):
    problems, out = namesakes(), tmp_path / "both.csv"
    results = evaluate(problems, "bp", error_rates=[0.1, 0.2], out=out, **RUN)
    assert legend(plot_error_rates(results)) == ["bp h (problem 1)", "bp h (problem 2)"]
    assert f"bp h ({problems[1].digest()[:6]})" in format_results(read_results(out))
    results = evaluate(namesakes([0.1, 0.2, 0.1]), "bp", record_confidence=True, **RUN)
    assert len(plot_error_rates(results).axes[0].get_xticks()) == 2
    assert len(legend(plot_post_selection(results))) == 2


@pytest.mark.parametrize("noise", ["", "X_ERROR(0.1) 0"])
@pytest.mark.parametrize(
    "command",
    [
        "decode s.01 --out o.01",
        "evaluate --max-shots 9 --workers 1",
        "estimate --max-shots 9 --workers 1",
    ],
)
def test_a_circuit_with_no_noise_is_refused(cli, command, noise):
    pytest.importorskip("stim")
    Path("c.stim").write_text(f"R 0\n{noise}\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    Path("s.01").write_text("0\n1\n")
    code, _, errors = cli(f"{command} --circuit c.stim --decoder bp")
    assert (code != 0) == (not noise)
    assert noise or not Path("o.01").exists()
    assert ("c has no noise" in errors and "train priors" in errors) == (not noise)


def test_an_undeclared_feature_gets_a_hint():
    problem = Problem.bit_flip("Steane", 0.1)
    with pytest.raises(KeyError, match=r"agent\.features = \('beliefs',\)"):
        evaluate(problem, lambda seen: seen["beliefs"].argmin(), **RUN)
    with pytest.raises(KeyError, match=r"^'other'$"):
        evaluate(problem, lambda seen: seen["other"], **RUN)


def test_the_bar_of_train_priors_is_a_share_and_needs_a_terminal(cli, monkeypatch, capsys):
    pytest.importorskip("stim")
    monkeypatch.setattr(fit, "count_errors", Mock(side_effect=ValueError("stub")))
    Path("s.01").write_text("001\n000\n")
    errors = cli("train priors s.01 --code Steane --error-rate 0.1 --out o.dem")[2]
    assert "stub" in errors
    assert "learning priors" not in errors
    with pytest.raises(ValueError, match="stub"):
        fit.learn_priors(Problem.bit_flip("Steane", 0.1), "s.01", progress=True)
    assert re.search(r"learning priors: +0%\|.*\| \[00:00<\?\]", capsys.readouterr().err)


def test_the_help_names_both_default_policies(cli):
    assert "or else the shared policy" in " ".join(cli("evaluate --help")[1].split())

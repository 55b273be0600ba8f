"""`qldpc-gym estimate`, its files and its plots."""

import json
from pathlib import Path

import numpy as np
import pytest

from qldpc_gym import Problem, evaluate, make_decoder, plot_error_rates
from qldpc_gym._storage import locked
from qldpc_gym.evaluation.rare.drawing import plot_lightest_errors
from qldpc_gym.evaluation.rare.engine import estimate_error_rate
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.store import read_estimates

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")

PROBLEM = Problem.bit_flip("Steane", 1e-3)
COMMAND = "estimate --code Steane --workers 1 --max-shots 4000 --out floor.json --error-rate "


def estimate(problem=PROBLEM, decoder="rl-svns", **options):
    return estimate_error_rate(problem, decoder, **{"max_shots": 4000, "workers": 1} | options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("estimates") / "floor.json"
    return estimate(out=path), path.read_text()


def test_the_command_keeps_each_rate_and_decoder_and_gives_the_function_s_result(cli, stored):
    code, out, _ = cli(COMMAND + "0.001,0.01 --decoder rl-svns,bp")
    found = read_estimates("floor.json")
    assert code == 0
    assert [(one.decoder, one.metadata["p"]) for one in found] == [
        (name, rate) for rate in (0.001, 0.01) for name in ("rl-svns", "bp")
    ]
    assert found[0].curve == stored[0].curve
    assert f"{found[0].error_rate:.2e}" in out.splitlines()[-4]
    assert cli(COMMAND + "0.001 --decoder rl-svns")[0] == 0
    assert [one.curve for one in read_estimates("floor.json")] == [one.curve for one in found]


def test_a_larger_budget_extends_a_run_whose_state_stays_small(tmp_path, stored):
    first, path = stored[0], tmp_path / "floor.json"
    path.write_text(stored[1])
    longer = estimate(out=path, max_shots=16_000)
    assert read_estimates(path) == [longer]
    assert longer.repeats > first.repeats + 10
    assert longer.decoded == pytest.approx(16_000, rel=0.1)
    assert longer.curve[-1].standard_error < first.curve[-1].standard_error
    assert len(json.loads(path.read_text())["estimates"][0]["run"]["groups"]) == 16


def test_an_interrupted_run_goes_on_from_its_last_repeat(tmp_path, monkeypatch):
    add, path = Run.add_repeat, tmp_path / "floor.json"

    def interrupted(run, *arguments):
        if run.repeats == 3:
            raise KeyboardInterrupt
        add(run, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr("qldpc_gym.evaluation.rare.engine._SAVE_SECONDS", 0)
        patch.setattr(Run, "add_repeat", interrupted)
        with pytest.raises(KeyboardInterrupt):
            estimate(out=path)
    assert read_estimates(path)[0].repeats == 3
    assert estimate(out=path).curve == estimate().curve


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_reads_the_same(tmp_path, stored, encoding):
    text = json.dumps(json.loads(stored[1]), indent=2, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "floor.json").write_bytes(text.encode(encoding))
    assert read_estimates(tmp_path / "floor.json") == [stored[0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace('"shots": ', '"shots": 1', 1), "checksum"),
        (lambda text: text.replace('estimates": 1', 'estimates": 2'), "has format 2"),
        (lambda text: '{"mine": 1}', "not a file of estimates"),
        (lambda text: "shots,errors\n", "not a file of estimates"),
    ],
)
def test_a_file_that_cannot_be_read_is_not_replaced(cli, stored, change, message):
    Path("floor.json").write_text(change(stored[1]))
    code, _, err = cli(COMMAND + "0.001")
    assert (code, message in err) == (1, True)
    assert Path("floor.json").read_text() == change(stored[1])


def test_a_second_writer_is_kept_out(tmp_path):
    with locked(tmp_path / "floor.json"), pytest.raises(ValueError, match="another run"):
        estimate(out=tmp_path / "floor.json")


class Terse:
    def decode_batch(self, syndromes):
        return syndromes[:, :2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": Problem([[1]], [[0.9, 0.1]], noise="circuit", name="c")}, "no observables"),
        ({"problem": Problem.bit_flip("Steane", 0)}, "all 0"),
        ({"max_shots": None, "max_seconds": 0}, "max_seconds must be a positive"),
        ({"max_shots": None, "max_seconds": float("nan")}, "max_seconds must be a positive"),
        ({"max_shots": -1}, "max_shots"),
        ({"max_seconds": 1}, "not both"),
        ({"decoder": ["bp", "svns"]}, "one decoder"),
        ({"decoder": "bp:min_confidence=1"}, "no min_confidence"),
        ({"decoder": Terse()}, "a correction of 7 bits or a prediction of 1"),
        ({"decoder": make_decoder("bp", Problem.bit_flip("toric3", 0.1))}, "was built for"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(tmp_path, stored, options, message):
    (path := tmp_path / "floor.json").write_text(stored[1])
    with pytest.raises(ValueError, match=message):
        estimate(out=path, **options)
    assert path.read_text() == stored[1]


@pytest.mark.parametrize("words", ["0.001,0", "0.001 --decoder bp,pb"])
def test_the_command_checks_everything_before_it_runs_anything(cli, words):
    assert cli(COMMAND + words)[0] == 1
    assert not Path("floor.json").exists()


def test_a_plot_tells_estimates_from_sampled_points(stored):
    found = stored[0]
    sampled = evaluate(
        PROBLEM, "rl-svns", error_rates=[0.05, 0.1], max_shots=200, workers=1, seed=3
    )
    (axes,) = plot_error_rates([*sampled, found]).axes
    assert axes.get_legend_handles_labels()[1][:2] == ["rl-svns, sampled", "rl-svns, estimated"]
    (dotted,) = (one for one in axes.lines if one.get_linestyle() == ":" and len(one.get_xdata()))
    assert dotted.get_xydata().tolist() == [
        [0.001 * level.scale, level.error_rate] for level in found.curve
    ]
    uneven = estimate(PROBLEM.with_priors(np.linspace(1e-3, 2e-3, 7)))
    assert "multiple of the priors" in plot_error_rates([uneven]).axes[0].get_xlabel()
    with pytest.raises(ValueError, match="plot them apart"):
        plot_error_rates([uneven, found])


def test_a_drawing_shows_the_faults_and_the_unsatisfied_checks(stored):
    error, axes = stored[0].lightest_errors[0], plot_lightest_errors(stored[0], count=1).axes[0]
    assert [int(text.get_text()) for text in axes.texts] == np.flatnonzero(error).tolist()
    assert len(axes.collections[1].get_offsets()) == PROBLEM.syndrome(error).sum()
    assert stored[0].verdicts[0] in axes.get_title()

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim
from samples import memory_circuit
from scipy.stats import binomtest

from qldpc_gym import Problem, learn_priors, make_decoder
from qldpc_gym.priors import fit

CIRCUIT = memory_circuit(0.08)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=1).sample(5000, separate_observables=True)


def write(name, bits, **counts):
    format = Path(name).suffix[1:]
    counts = counts or {"num_detectors": bits.shape[1]}
    stim.write_shot_data_file(data=bits, path=name, format=format, **counts)


@pytest.fixture(autouse=True)
def files(cli):
    CIRCUIT.to_file("c.stim")
    CIRCUIT.without_noise().to_file("ideal.stim")
    write("e.b8", EVENTS)
    write("few.b8", EVENTS[:300])


def test_the_command_writes_the_functions_model_and_a_picture_of_the_fit(cli, monkeypatch):
    figures, plot = [], fit.plot_fit
    monkeypatch.setattr(fit, "plot_fit", lambda *given: figures.append(plot(*given)) or figures[0])
    write("both.dets", np.hstack([EVENTS, FLIPS])[:300], num_detectors=20, num_observables=1)
    code, _, err = cli("train priors both.dets --circuit ideal.stim --out l.dem --plot fit.svg")
    assert code == 0, err
    assert "warning: the circuit has no noise" in err
    with pytest.warns(UserWarning, match="no noise"):
        expected = learn_priors(Problem.from_circuit(CIRCUIT.without_noise()), EVENTS[:300])
    dem = stim.DetectorErrorModel.from_file("l.dem")
    assert dem == expected.to_dem()
    assert dem.get_detector_coordinates() == CIRCUIT.get_detector_coordinates()
    recorded, before, after = (line.get_ydata() for line in figures[0].axes[0].lines)
    assert np.allclose(recorded, EVENTS[:300].mean(axis=0))
    assert np.allclose(
        after, dem.compile_sampler(seed=1).sample(20_000)[0].mean(axis=0), atol=0.015
    )
    assert abs(after - recorded).mean() < abs(before - recorded).mean() / 4
    assert Path("fit.svg").stat().st_size


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("empty.01 --circuit c.stim", "no shots"),
        ("wide.01 --circuit c.stim", "length 21, .*--appended-observables"),
        ("few.b8 --circuit c.stim --plot fit.gif", "picture type"),
        ("few.b8 --dem none.dem", "no error whose chance"),
        ("few.b8 --dem old.dem", "must be different files"),
    ],
)
def test_a_mistake_replaces_no_model(cli, line, cause):
    Path("empty.01").touch()
    Path("none.dem").write_text("detector D19")
    Path("old.dem").write_text("error(0.1) D19")
    write("wide.01", np.hstack([EVENTS, FLIPS])[:9])
    code, _, err = cli(f"train priors {line} --out old.dem --force")
    assert code != 0
    assert re.search(cause, err)
    assert Path("old.dem").read_text() == "error(0.1) D19"


def test_a_learned_pauli_channel_that_no_model_makes_exactly_is_still_written(cli, monkeypatch):
    learned = Problem.pauli("Steane", 0.05, 0, 0.1)
    found = fit.Fit(learned, 1, 1, *np.zeros((3, 6)))
    monkeypatch.setattr(sys.modules["qldpc_gym.cli.priors"], "fit_priors", lambda *_: found)
    assert cli("train priors few.b8 --code Steane --noise depolarizing --out l.dem")[0] == 0
    written = Problem.from_dem(stim.DetectorErrorModel.from_file("l.dem"))
    assert written.flip_chances == pytest.approx(np.repeat([0.05, 0.1, 0], 7))


@pytest.mark.parametrize(("name", "flag"), [("o.01", "--predict"), ("o.b8", ""), ("o.dets", "")])
def test_true_observables_score_the_shots(cli, name, flag):
    write(name, FLIPS, num_observables=1)
    predicted = make_decoder("bp", Problem.from_circuit(CIRCUIT)).predict(EVENTS).observables
    wrong = int((predicted != FLIPS).sum())
    low, high = binomtest(wrong, 5000).proportion_ci()
    line = f"decode e.b8 --circuit c.stim --decoder bp {flag} --true-observables {name} --out p.01"
    _, _, err = cli(line)
    assert f"5,000 shots into p.01; {wrong} were predicted wrongly" in err
    assert f"error rate {wrong / 5000:.3e}, 95% interval {low:.3e} to {high:.3e}" in err


@pytest.mark.parametrize(
    ("flips", "cause"),
    [
        (FLIPS[:299], "ends after 299 shots"),
        (FLIPS, "5,000 shots, but there are 300"),
        (EVENTS[:300, :2], "length 2, but this problem needs 1"),
    ],
)
def test_true_observables_of_other_shots_are_refused(cli, flips, cause):
    write("o.01", flips)
    code, _, err = cli("decode few.b8 --circuit c.stim --true-observables o.01 --out p.01")
    assert (code, Path("p.01").exists()) == (1, False)
    assert cause in err


def test_the_script_scores_learned_priors_beside_the_true_ones():
    script = Path(__file__).parents[2] / "scripts" / "measure_priors.py"
    arguments = "simulated c.stim --uneven --recorded 1000 --shots 2000"
    printed = subprocess.check_output([sys.executable, script, *arguments.split()], text=True)
    true, learned, even = map(int, re.findall(r"(\d+) of 2,000 fail", printed))
    assert learned < (true + even) / 2

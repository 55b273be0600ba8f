import subprocess
import sys

import numpy as np
import pytest
from samples import memory_circuit

from qldpc_gym import Problem, QTable, get_code, make_decoder, plot_error_rates, read_results


@pytest.fixture
def files(cli, tmp_path):
    code = get_code("BB72")
    for name in ("hx", "hz", "lz"):
        np.savetxt(f"{name}.txt", getattr(code, name).toarray(), "%d")
    np.savetxt("s.txt", Problem.bit_flip(code, 0.07).sample(300, seed=1).syndromes, "%d")
    memory_circuit().to_file("c.stim")
    memory_circuit().detector_error_model().to_file("c.dem")
    return {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_codes_lists_the_catalogue_and_describes_a_file(cli, files):
    assert "B1 882 24 441" in " ".join(cli("codes")[1].split())
    assert " 72 12 36 216 " in " ".join(cli("codes --hx hx.txt --hz hz.txt")[1].split())


@pytest.mark.parametrize(
    "source",
    [
        "--code toric4 --noise depolarizing --error-rate 0.01",
        "--hx hx.txt --hz hz.txt --error-rate 0.02",
        "--matrix hz.txt --observables lz.txt --error-rate 0.02",
        "--circuit c.stim",
        "--dem c.dem",
    ],
)
def test_every_kind_of_source_trains_evaluates_and_plots(cli, files, tmp_path, source):
    assert cli(f"train tabular {source} --episodes 1e3 --seed 1 --out t.npz")[0] == 0
    assert QTable.load("t.npz").settings["episodes"] == 1000
    assert not (tmp_path / "t.npz.checkpoint").exists()
    code, out, _ = cli(f"evaluate {source} --decoder rl-svns,bp --policy t.npz --out r.csv")
    assert code == 0
    assert "p-value" in out
    assert all(0 < result.error_rate < 0.06 for result in read_results("r.csv"))
    assert cli("plot r.csv --out r.png")[0] == 0


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xm"), ("pdf", b"%PDF")]
)
def test_plots_come_in_three_types(cli, tmp_path, suffix, magic):
    cli("train tabular --code Steane --episodes 300 --out t.npz")
    cli("evaluate --code Steane --error-rate 0,0.1,0.2 --max-shots 100 --out r.csv")
    for source in ("t.npz", "r.csv"):
        cli(f"plot {source} --out {source}.{suffix}")
        assert (tmp_path / f"{source}.{suffix}").read_bytes()[:4] == magic
    # Points enter the file as their workers finish them.
    results = sorted(read_results("r.csv"), key=lambda result: result.metadata["p"])
    curve, bounds = plot_error_rates(results).axes[0].lines
    assert curve.get_xydata().tolist() == [[r.metadata["p"], r.error_rate] for r in results[1:]]
    assert bounds.get_xydata().tolist() == [[0, results[0].interval()[1]]]


def test_decode_writes_corrections_and_names_the_stalled_shots(cli, files):
    line = "decode s.txt --code BB72 --error-rate 0.07 --decoder rl-svns"
    code, _, err = cli(f"{line} --out c.npy --unconverged u.txt")
    decoder = make_decoder("rl-svns", Problem.bit_flip("BB72", 0.07))
    expected = decoder.decode_detailed(np.loadtxt("s.txt"))
    stalled = np.flatnonzero(~expected.converged)
    assert code == 0
    assert np.array_equal(np.load("c.npy"), expected.corrections)
    assert np.array_equal(np.loadtxt("u.txt"), stalled)
    assert f"{len(stalled)} did not converge (counting from 0): {stalled[0]}, " in err


@pytest.mark.parametrize("kind", ["01", "b8"])
def test_decode_predicts_the_observables_of_stims_shots(cli, files, kind):
    memory_circuit(0.04).compile_detector_sampler(seed=1).sample_write(
        5000, filepath=f"d.{kind}", format=kind, obs_out_filepath="true.01", obs_out_format="01"
    )
    assert cli(f"decode d.{kind} --circuit c.stim --decoder bp --predict --out p.01")[0] == 0
    true = np.loadtxt("true.01")
    assert (np.loadtxt("p.01") != true).sum() < true.sum() / 5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate --error-rate 0.1", "give one of --code"),
        ("evaluate --code B9 --error-rate 0.1", "unknown code 'B9'"),
        ("evaluate --code BB72", "give --error-rate"),
        ("evaluate --code BB72 --error-rate 1.5", "from 0 to 1"),
        ("evaluate --code BB72 --error-rate high", "--error-rate"),
        ("evaluate --code BB72 --error-rate 0.1 --decoder osd", "unknown decoder"),
        ("evaluate --code BB72 --error-rate 0.1 --decoder bp:order", "option=value"),
        ("evaluate --code BB72 --error-rate 0.1 --decoder rl-svns:policy=3", "No such file"),
        ("evaluate --code BB72 --error-rate 0.1 --max-shots -5", "--max-shots"),
        ("evaluate --code BB72 --error-rate 0.1 --workers 0", "workers must be"),
        ("evaluate --code BB72 --error-rate 0.1 --policy hx.txt", "hx.txt"),
        ("evaluate --code BB72 --error-rate 0.1 --agent nowhere:f", "cannot load the agent"),
        ("evaluate --code BB72 --error-rate 0.1 --out hx.txt", "not a result file"),
        ("evaluate --code BB72 --error-rate 0.1 --out no/r.csv", "does not exist"),
        ("evaluate --circuit c.stim --error-rate 0.1", "own error rates"),
        ("evaluate --circuit c.dem", "as a stim circuit"),
        ("codes --hx hx.txt", "go together"),
        ("codes --hx hx.txt --hz hx.txt", "do not commute"),
        ("codes --matrix missing.txt", "does not exist"),
        ("codes --matrix c.stim", "c.stim"),
        ("train magic", "No such command"),
        ("train tabular --code BB72 --out hx.txt", "--force"),
        ("train tabular --code Steane --tied --out t.npz", "cannot tie"),
        ("decode s.txt --code BB144 --error-rate 0.1 --out o.txt", "72"),
        ("decode s.txt --code BB72 --error-rate 0.1 --out hx.txt", "--force"),
        ("decode s.txt --code BB72 --error-rate 0.1 --out s.txt --force", "different files"),
        ("decode s.txt --matrix hz.txt --error-rate 0.1 --predict --out o.txt", "--observables"),
        ("plot hx.txt --out p.png", "not a result file"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(cli, files, tmp_path, line, cause):
    code, _, err = cli(line)
    assert code != 0
    assert err.startswith("error: ")
    assert err.count("\n") == 1
    assert cause in err
    left = {path: path.read_bytes() for path in tmp_path.iterdir() if path.suffix != ".lock"}
    assert left == files


def test_an_agent_in_the_working_folder_is_scored_on_worker_processes(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def act(seen):\n    return seen['action_mask'].argmax()\n")
    agents = "--agent mine:act --agent agents:MostUnsatisfied:seed=2"
    cli(
        f"evaluate --code BB72 --error-rate 0.01 {agents} "
        "--max-iter 2 --max-shots 200 --workers 2 --out r.csv"
    )
    mine, heuristic = read_results("r.csv")
    assert (mine.decoder, mine.shots) == ("act", 200)
    assert heuristic.mean("updates") < mine.mean("updates")


def test_a_separately_installed_package_adds_a_train_command(cli, tmp_path):
    (tmp_path / "their_agent.py").write_text(
        "import click\nfrom qldpc_gym.cli import problem_options\n\n"
        "@click.command()\n@problem_options\n"
        "def theirs(problem, error_rates):\n    print('training on', problem.n, error_rates)\n"
    )
    info = tmp_path / "their_agent-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: their-agent\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[qldpc_gym.agents]\ntheirs = their_agent:theirs\nbroken = their_agent:gone\n"
    )
    assert cli("train theirs --code B1 --error-rate 0.1")[:2] == (0, "training on 882 [0.1]\n")
    assert "theirs" in cli("train --help")[1]
    assert "cannot load their_agent:gone" in cli("train broken --code B1")[2]


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("train ppo --code BB72 --out m.zip", "deep"),
        ("train graph --code BB72 --out g.npz", "deep"),
        ("evaluate --code BB72 --error-rate 0.1 --decoder bp-osd", "osd"),
        ("evaluate --code BB72 --error-rate 0.1 --scheduler 127.0.0.1:1", "dask"),
        ("codes --circuit c.stim", "stim"),
        ("train tabular --code Steane --episodes 10 --out t.npz", None),
    ],
)
def test_a_missing_extra_names_its_install_command(files, line, extra):
    program = (
        "import sys; sys.modules.update(dict.fromkeys("
        "'torch stable_baselines3 sb3_contrib ldpc distributed stim sinter'.split()));"
        "from qldpc_gym.cli import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *line.split()], capture_output=True, text=True
    )
    assert done.returncode == done.stderr.count("\n") == (extra is not None)
    assert extra is None or f"pip install '.[{extra}]'" in done.stderr


def test_the_package_works_beside_a_users_own_agents_folder(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "__init__.py").write_text("raise RuntimeError('imported')")
    line = "-m qldpc_gym evaluate --code Steane --error-rate 0.1 --max-shots 10"
    assert b"rl-relay" in subprocess.check_output([sys.executable, *line.split()], cwd=tmp_path)

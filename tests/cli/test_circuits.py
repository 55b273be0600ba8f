"""Circuits on the command line: their two models, their shots, priors and confidence."""

import shutil
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pytest
import stim
from click.testing import CliRunner

from agents import TabularQLearner
from qldpc_gym import Problem, QTable, evaluate, make_decoder, read_results
from qldpc_gym.cli import problem_options

FIXTURES = Path(__file__).parent.parent / "fixtures" / "format1"
DEM = stim.DetectorErrorModel.from_file(FIXTURES / "repeat.dem")
GIVEN = Problem.from_dem(DEM, name="repeat")
MERGED = GIVEN.merged()
EVENTS = GIVEN.sample(200, seed=1).syndromes


@pytest.fixture
def ok(cli, tmp_path):
    """Run a command that must succeed, beside the released files and `s.npy`."""
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    np.save("s.npy", EVENTS)

    def run(line):
        code, out, err = cli(line)
        assert code == 0, err
        return out + err

    return run


def models(path):
    names = {GIVEN.digest(): "given", MERGED.digest(): "merged"}
    return [names[result.metadata["problem"]] for result in read_results(path)]


def test_a_new_run_gets_the_merged_model(ok):
    assert f" {MERGED.n} 1 14 " in " ".join(ok("codes --circuit repeat.stim").split())
    ok("train tabular --circuit repeat.stim --episodes 50 --out t.npz")
    assert QTable.load("t.npz").values.shape[1] == MERGED.n < GIVEN.n
    ok("evaluate --dem repeat.dem --decoder bp,rl-svns --policy t.npz --max-shots 9 --out r.csv")
    assert models("r.csv") == ["merged", "merged"]


@pytest.mark.parametrize("table", ["--policy repeat.npz", "--decoder rl-svns:policy=repeat.npz"])
def test_a_table_of_the_model_as_given_selects_it(ok, table):
    ok(f"evaluate --dem repeat.dem {table} --max-shots 9 --out r.csv")
    assert models("r.csv") == ["given"]
    ok(f"decode s.npy --dem repeat.dem {table} --out c.npy")
    plain = make_decoder("rl-svns", GIVEN, policy="repeat.npz", merge_twins=False)
    assert np.array_equal(np.load("c.npy"), plain.decode_batch(EVENTS))


def test_results_of_the_model_as_given_are_kept_and_go_on_from_python(ok):
    written = Path("repeat.csv").read_bytes()
    ok("evaluate --dem repeat.dem --decoder bp --max-shots 9 --out repeat.csv")
    assert Path("repeat.csv").read_bytes().startswith(written)
    assert models("repeat.csv") == ["given", "given", "merged"]
    evaluate(GIVEN, "bp:merge_twins=false", max_shots=300, workers=1, out="repeat.csv")
    assert [result.shots for result in read_results("repeat.csv")] == [256, 300, 9]


def test_a_checkpoint_of_unmerged_priors_is_kept_and_goes_on_from_python(ok, cli):
    Path("flat.dem").write_text("error(0.1234567890123) D0\nerror(0.1) D0 D1\nerror(0.1) D1 L0\n")
    given = Problem.from_dem(stim.DetectorErrorModel.from_file("flat.dem"))
    assert given.fingerprint == given.merged().fingerprint
    assert given.digest() != given.merged().digest()
    env = gym.make("QLDPC-SVNS-v0", problem=given)
    checkpoint = Path("t.npz.checkpoint")
    TabularQLearner(env, seed=0).learn(20, checkpoint=checkpoint)
    written = checkpoint.read_bytes()
    code, _, err = cli("train tabular --dem flat.dem --episodes 20 --out t.npz")
    assert code == 1
    assert "is of another run" in err
    assert checkpoint.read_bytes() == written
    learner = TabularQLearner(env, seed=0)
    learner._play = None  # the run is complete, so no episode may be played
    assert learner.learn(20, checkpoint=checkpoint).table.settings["episodes"] == 20


def test_a_plug_in_gets_the_merged_model_and_its_own_options(ok):
    @click.command()
    @problem_options
    @click.option("--out")
    def command(problem, error_rates, out):
        print(problem.n, problem.rounds, out)

    done = CliRunner().invoke(command, "--dem repeat.dem --rounds 6 --out m.zip")
    assert done.stdout == f"{MERGED.n} 6 m.zip\n"


def test_corrections_of_the_merged_model_are_written_in_the_given_columns(ok):
    ok("decode s.npy --dem repeat.dem --decoder bp --out c.npy")
    written, merged = np.load("c.npy"), make_decoder("bp", MERGED).decode_batch(EVENTS)
    assert np.array_equal(GIVEN.syndrome(written), MERGED.syndrome(merged))
    assert np.array_equal(GIVEN.predict_observables(written), MERGED.predict_observables(merged))
    assert np.array_equal(written.sum(axis=1), merged.sum(axis=1))


def test_circuit_noise_sweeps_trains_and_decodes(ok):
    source = "--code toric2 --noise circuit --rounds 2 --basis X"
    problem = Problem.circuit_noise("toric2", 0.01, 2, "x")
    assert f" {problem.n} " in ok(f"codes {source}")
    ok(f"train tabular {source} --error-rate 0.01 --episodes 20 --out t.npz")
    shown = ok(f"evaluate {source} --error-rate .01,.02 --policy t.npz --max-shots 99 --out r.csv")
    assert "a round" in shown
    expected = evaluate(problem, error_rates=[0.01, 0.02], policy="t.npz", max_shots=99, workers=1)
    described = [(r.metadata, r.errors) for r in read_results("r.csv")]
    assert described == [(r.metadata, r.errors) for r in expected]
    ok("plot r.csv --per-round --out r.png")
    np.save("e.npy", events := problem.sample(20, seed=1).syndromes)
    ok(f"decode e.npy {source} --error-rate 0.01 --policy t.npz --predict --out p.npy")
    predicted = make_decoder("rl-svns", problem, policy="t.npz").predict(events)
    assert np.array_equal(np.load("p.npy"), predicted.observables)


def test_post_selection_is_counted_and_plotted(ok):
    settings = "--decoder bp --min-confidence -12 --record-confidence --max-shots 500"
    ok(f"evaluate --dem repeat.dem {settings} --out r.csv")
    (result,) = read_results("r.csv")
    lowest_kept = next(one for edge, one in result.by_threshold().items() if edge >= -12)
    assert 0 < result.discards == lowest_kept.discards < 500
    ok("plot r.csv --post-selection --rounds 6 --out r.svg")
    assert "share of frames discarded" in Path("r.svg").read_text()
    assert "error rate a round" in Path("r.svg").read_text()


@pytest.mark.parametrize(("name", "load"), [("c.npy", np.load), ("c.txt", np.loadtxt)])
def test_confidence_is_written_for_each_shot(ok, name, load):
    ok(f"decode s.npy --dem repeat.dem --decoder bp --predict --out p.01 --confidence {name}")
    expected = make_decoder("bp", MERGED).predict(EVENTS).confidence
    assert np.isinf(expected).any()
    assert np.array_equal(load(name), expected)


def test_priors_follow_their_shots_across_batches(ok, monkeypatch):
    monkeypatch.setattr("qldpc_gym.cli.inputs._BATCH_BYTES", 1)
    problem = Problem.bit_flip("BB72", 0.1)
    errors, syndromes = problem.sample(50, seed=1)
    np.save("e.npy", syndromes)
    np.save("p.npy", np.asfortranarray(np.where(errors, 0.5, 0.001), "f4"))
    ok("decode e.npy --code BB72 --decoder bp-osd --priors p.npy --out c.npy")
    assert np.array_equal(np.load("c.npy"), errors)


def test_priors_of_twins_are_merged_and_the_likeliest_twin_is_written(ok):
    priors = np.random.default_rng(1).uniform(0, 0.1, (20, GIVEN.n))
    np.save("s.npy", EVENTS[:20])
    np.save("p.npy", priors)
    ok("decode s.npy --dem repeat.dem --decoder bp-osd --priors p.npy --out c.npy")
    columns = np.vstack([GIVEN.h.toarray(), GIVEN.observables.toarray()]).T
    for events, row, written in zip(EVENTS, priors, np.load("c.npy"), strict=False):
        fresh = GIVEN.with_priors(row).merged()
        merged = make_decoder("bp-osd", fresh).decode(events)
        assert np.array_equal(GIVEN.syndrome(written), fresh.syndrome(merged))
        assert GIVEN.predict_observables(written) == fresh.predict_observables(merged)
        for flip in np.flatnonzero(written):
            assert row[flip] == row[(columns == columns[flip]).all(axis=1)].max()


def spoiled(shot, column, value):
    priors = np.full((200, GIVEN.n), 0.01)
    priors[shot, column] = value
    return priors


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        (spoiled(150, 7, np.nan), "shot 150, column 7 is nan"),
        (spoiled(199, 0, 1.5), "shot 199, column 0 is 1.5"),
        (np.zeros((200, MERGED.n)), "before twins are merged"),
        (np.zeros((199, GIVEN.n)), "shot 199 of s.npy has no priors"),
        (np.zeros((201, GIVEN.n)), "201 rows, but s.npy has 200 shots"),
        (np.array([None]), "pickled"),
    ],
)
def test_bad_priors_are_named_and_nothing_is_written(ok, cli, monkeypatch, priors, cause):
    monkeypatch.setattr("qldpc_gym.cli.inputs._BATCH_BYTES", 1)
    np.save("p.npy", priors)
    code, _, err = cli("decode s.npy --dem repeat.dem --decoder bp --priors p.npy --out c.npy")
    assert code == 1
    assert "p.npy" in err
    assert cause in err
    assert not Path("c.npy").exists()


def write_memory(format, shots, *, appended, noise=0.01, rounds=11):
    """A circuit of 2 (rounds + 1) detectors and one observable, and its shots."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=rounds, after_clifford_depolarization=noise
    )
    circuit.to_file("c.stim")
    sampler = circuit.compile_detector_sampler(seed=1)
    bits = sampler.sample(shots, append_observables=True)
    sizes = {"num_detectors": circuit.num_detectors, "num_observables": int(appended)}
    kept = bits if appended else bits[:, :-1]
    stim.write_shot_data_file(data=kept, path=f"d.{format}", format=format, **sizes)
    return Problem.from_circuit(circuit), bits


@pytest.mark.parametrize("format", ["01", "b8", "dets", "hits", "r8", "ptb64"])
def test_appended_observables_are_split_off_and_the_mistakes_counted(ok, format):
    problem, bits = write_memory(format, 320, appended=True, noise=0.08)
    line = f"decode d.{format} --circuit c.stim --decoder bp --appended-observables"
    shown = ok(f"{line} --predict --out p.{format}")
    expected = make_decoder("bp", problem).predict(bits[:, :-1]).observables
    written = stim.read_shot_data_file(path=f"p.{format}", format=format, num_observables=1)
    assert np.array_equal(written, expected)
    assert 0 < (wrong := (expected != bits[:, -1:]).sum()) < 100
    assert f"320 shots into p.{format}; {wrong} were predicted wrongly" in shown
    assert f"; {wrong} were predicted wrongly" in ok(f"{line} --out c.npy")


@pytest.mark.parametrize("format", ["01", "b8", "hits", "r8"])
def test_a_file_that_is_sound_only_with_appended_observables_gets_a_hint(ok, cli, format):
    write_memory(format, 300, appended=True, noise=0.08, rounds=4)
    code, _, err = cli(f"decode d.{format} --circuit c.stim --decoder bp --out p.01")
    assert code == 1
    assert "pass --appended-observables" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate --circuit blind.stim --decoder bp --out r.csv", "nothing to predict"),
        ("decode s.npy --circuit blind.stim --predict --out r.csv", "nothing to predict"),
        ("evaluate --code BB72 --noise circuit", "needs --error-rate"),
        ("train tabular --code BB72 --noise circuit --out r.csv", "needs --error-rate"),
        ("evaluate --code BB72 --error-rate 0.1 --rounds 3", "--rounds goes with"),
        ("evaluate --dem repeat.dem --basis x", "--basis goes with"),
        ("evaluate --dem repeat.dem --rounds 0", "rounds must be"),
        ("evaluate --dem repeat.dem --noise circuit", "leave out --noise"),
        ("codes --matrix s.npy --noise circuit", "needs both --hx and --hz"),
        ("decode s.npy --dem repeat.dem --out r.csv --confidence c.npy", "needs --predict"),
        ("decode s.npy --dem repeat.dem --priors code.npz --out code.npz --force", "different"),
        ("plot repeat.csv --per-round --out r.png", "--rounds"),
        ("plot repeat.csv --post-selection --out r.png", "--record-confidence"),
    ],
)
def test_a_mistake_gets_one_line(ok, cli, line, cause):
    Path("blind.stim").write_text("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n")
    code, _, err = cli(line)
    assert (code != 0, err.count("\n")) == (True, 1)
    assert cause in err
    assert not Path("r.csv").exists()

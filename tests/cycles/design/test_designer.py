import os
import signal
import sys
import tempfile
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reports.cycle_codes import shuffled
from reports.lattices import repetition_code, rotated_code
from samples import irregular_matrix

from qldpc_gym import (
    CSSCode,
    SyndromeCycle,
    design_cycle,
    get_code,
    hypergraph_product,
    memory_circuit,
)
from qldpc_gym.cycles.cycle import cycle_from_steps, reference_steps
from qldpc_gym.cycles.design import designer, score, symmetry
from qldpc_gym.cycles.design.solver import CycleSolver
from qldpc_gym.cycles.design.symmetry import parallel_gates
from qldpc_gym.cycles.gates import Gates

pytest.importorskip("pysat")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    """Only the first runs, with cheap confirmations."""
    monkeypatch.setattr(designer, "_PATIENCE", 0)
    monkeypatch.setattr(designer, "_FINAL_EFFORT", 1)
    monkeypatch.setattr(score, "_CONFIRMING_EFFORT", 1)


@pytest.mark.parametrize(("depth", "span"), [(5, 3), (5, 4), (6, 4)])
def test_the_solver_allows_just_the_valid_cycles(depth, span):
    gates = Gates(CSSCode([[1, 1, 1]], [[1, 1, 0]]))
    solver, verdicts = CycleSolver(gates, np.arange(5), depth, span), set()
    for steps in map(np.array, product(range(span), repeat=5)):
        allowed = solver.solve(solver.at[np.arange(5), steps].tolist(), 1000)
        verdicts.add(allowed)
        if allowed:
            gates.validate(steps, depth)
        else:
            with pytest.raises(ValueError, match=r"clash|commute"):
                gates.validate(steps, depth)
    assert verdicts == {True, False}


def test_a_shuffled_surface_code_gets_its_depth_and_distance_back():
    code = shuffled("surface5").code
    cycle = design_cycle(code, seed=1, workers=1)
    assert (cycle.depth, cycle.report.z_distance, cycle.report.x_distance) == (6, 5, 5)
    assert cycle.report.gain > 3
    for basis in "zx":
        circuit = memory_circuit(code, 0.002, 2, basis, cycle=cycle)
        assert len(circuit.shortest_graphlike_error()) == 5


def test_a_shuffled_bicycle_code_gets_eight_steps(monkeypatch):
    monkeypatch.setattr(designer, "_GROUPS", 2)
    monkeypatch.setattr(designer, "_RUN_WORK", 0)
    cycle = design_cycle(shuffled("BB72").code, seed=1, workers=1)
    assert cycle.depth == 8
    memory_circuit(cycle.code, 0.002, 2, cycle=cycle).detector_error_model()


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_an_irregular_code_gets_a_cycle_that_stim_accepts(seed):
    rng = np.random.default_rng(seed)
    code = hypergraph_product(irregular_matrix(rng, 2, 4, 2), irregular_matrix(rng, 2, 3, 2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(designer, "_RUN_WORK", 0)
        cycle = design_cycle(code, seed=seed, workers=1)
    assert cycle.depth <= reference_steps(Gates(code))[1]
    memory_circuit(code, 0.002, 2, "x", cycle=cycle).detector_error_model()


def test_a_code_with_one_type_of_check_and_one_with_no_time():
    assert design_cycle(repetition_code(3), seed=1, workers=1).depth == 4
    assert design_cycle(rotated_code(3, 3), seed=1, max_seconds=0, workers=1).depth == 6


def test_when_the_solver_finds_nothing_the_generic_cycle_is_improved_or_returned(monkeypatch):
    monkeypatch.setattr(CycleSolver, "find", lambda *_: None)
    assert design_cycle("Steane", seed=1, workers=1).report.gain > 1
    with pytest.warns(UserWarning, match="not designed"):
        cycle = design_cycle("Steane", max_seconds=0, workers=1)
    assert (cycle.depth, cycle.report.gain) == (9, 1)


def test_a_product_of_random_codes_is_solved_with_its_parallel_gates_tied():
    gates = Gates(shuffled("product100").code)
    classes = parallel_gates(gates).gate_class
    assert classes.max() + 1 == 4 * 24  # two factors of 24 edges, for each type of check
    gates.validate(CycleSolver(gates, classes, 11, 9).find(np.inf)[classes], 11)


def test_a_seed_gives_one_cycle_however_many_workers(monkeypatch):
    monkeypatch.setattr(designer, "_WORK", 0.4)
    monkeypatch.setattr(designer, "_PATIENCE", 4)
    monkeypatch.setattr(designer, "_RUN_WORK", 0)
    one, two = (design_cycle("Steane", seed=3, workers=count) for count in (1, 2))
    assert (one, one.report) == (two, two.report)


@pytest.mark.parametrize(
    ("code", "options", "cause"),
    [
        (CSSCode([[1, 1]], [[1, 1]]), {}, "no logical qubit"),
        (CSSCode([[1] * 34], [[1] * 34]), {}, "weight 34"),
        (get_code("toric51"), {}, "20,808 CNOTs"),
        ("Steane", {"error_rate": 0}, "error_rate"),
        ("Steane", {"max_seconds": -1}, "max_seconds"),
        ("Steane", {"workers": 0}, "workers"),
    ],
)
def test_bad_arguments_are_refused(code, options, cause):
    with pytest.raises(ValueError, match=cause):
        design_cycle(code, **options)


def test_a_cycle_that_was_not_seen_to_fail_gets_no_rate_of_zero(cli):
    limits = "--max-seconds 0 --measure-seconds 0.01 --workers 1"
    _, out, _ = cli(f"train cycle --code toric3 --error-rate 1e-6 {limits} --out c.json")
    assert "too few shots failed" in out
    assert "both bases: no failure in" in out


def test_the_command_writes_a_cycle_that_evaluate_takes(cli, tmp_path):
    code = rotated_code(3, 3)
    for name in ("hx", "hz"):
        np.save(name, getattr(code, name).toarray())
    source = "--hx hx.npy --hz hz.npy --error-rate 0.01"
    status, out, _ = cli(f"train cycle {source} --workers 1 --out c.json --plot c.png")
    assert status == 0
    assert "depth: 6" in out
    assert "at most 3 in the Z basis, and 3 in the X" in out
    assert "measured gain" in out
    assert SyndromeCycle.load("c.json", code).depth == 6
    assert (tmp_path / "c.png").exists()
    run = f"evaluate {source} --noise circuit --rounds 2 --decoder bp --max-shots 10 --workers 1"
    assert cli(f"{run} --cycle c.json")[::2] == (0, "")
    assert cli(f"{run} --cycle generic")[::2] == (0, "")
    for wrong, cause in (
        ("--code Steane --noise circuit", "another code"),
        ("--code BB72", "goes"),
    ):
        assert cause in cli(f"evaluate {wrong} --error-rate 0.01 --cycle c.json")[2]


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("finished_runs", [0, 1])
def test_an_interrupted_command_keeps_its_best_or_else_the_old_file(
    cli, tmp_path, monkeypatch, sent, finished_runs
):
    anneal, runs = designer.anneal, []

    def interrupted(*arguments):
        if sum(run.steps is not None for run in runs) == finished_runs:
            os.kill(os.getpid(), sent)
        runs.append(anneal(*arguments))
        return runs[-1]

    monkeypatch.setattr(designer, "anneal", interrupted)
    (tmp_path / "c.json").write_text("old")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    status, _, err = cli("train cycle --code Steane --workers 1 --out c.json --force")
    signal.signal(signal.SIGINT, before)
    assert status == 130
    if finished_runs:
        assert "best cycle so far" in err
        assert SyndromeCycle.load("c.json") == cycle_from_steps(
            Gates(get_code("Steane")), runs[-1].steps
        )
    else:
        assert (tmp_path / "c.json").read_text() == "old"


def test_a_plot_that_fails_does_not_lose_the_design(cli, monkeypatch):
    def full_disk(cycle, path):
        raise OSError("No space left on device")

    monkeypatch.setattr(SyndromeCycle, "draw", full_disk)
    line = "train cycle --code toric2 --max-seconds 0 --workers 1 --out c.json --plot c.png"
    status, _, err = cli(line)
    assert (status, "No space left" in err, "designing" in err) == (1, True, False)
    assert SyndromeCycle.load("c.json", "toric2").depth == 6


def test_an_output_that_cannot_be_written_is_refused_before_the_design(cli, monkeypatch):
    monkeypatch.setattr(designer, "_Search", None)
    for outputs in (f"--out {'c' * 300}.json", f"--out c.json --plot {'c' * 300}.png"):
        status, _, err = cli(f"train cycle --code toric2 {outputs}")
        assert (status != 0, "cannot write" in err, err.count("\n")) == (True, True, 1)


@pytest.mark.parametrize("mishap", ["file appears", "folder goes"])
def test_an_output_that_is_lost_during_the_run_loses_nothing(cli, tmp_path, monkeypatch, mishap):
    out = tmp_path / "runs" / "c.json"
    out.parent.mkdir()
    run = designer._Search.run

    def disturbed(*arguments):
        run(*arguments)
        if mishap == "file appears":
            out.write_text("another's")
        else:
            out.parent.rmdir()

    monkeypatch.setattr(designer._Search, "run", disturbed)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    status, _, err = cli(f"train cycle --code toric2 --max-seconds 0 --workers 1 --out {out}")
    assert (status, err.count("\n")) == (1, 1)
    assert SyndromeCycle.load(err.split()[-1], "toric2").depth == 6
    assert mishap == "folder goes" or out.read_text() == "another's"


def test_a_short_budget_bounds_the_work_around_the_search(monkeypatch):
    """The work is counted, as the clock would depend on the machine."""
    gates = Gates(get_code("toric27"))
    refinements = []
    refine = symmetry._refine
    monkeypatch.setattr(symmetry, "_refine", lambda *given: refinements.append(1) or refine(*given))
    monkeypatch.setattr(score, "_CONFIRMING_EFFORT", 4)
    search = designer._Search(gates, 0.002, np.random.default_rng(0), 5, 8, None)
    assert len(search.groups[0].images) >= 27
    assert len(refinements) < symmetry._DRAWS
    last_scores = designer._FINAL_SCORES * search.scorers.effort * search._final_factor()
    assert search._seconds_left() + last_scores * score.scoring_work(gates) <= 5
    assert last_scores * score.scoring_work(gates) < 1.5


def test_a_failed_command_replaces_nothing_and_says_how_to_get_the_solver(
    cli, tmp_path, monkeypatch
):
    (tmp_path / "c.json").write_text("old")
    monkeypatch.setitem(sys.modules, "pysat.solvers", None)
    for options, cause in (
        ("--code Steane", "pass --force"),
        ("--force", "give either"),
        ("--code Steane --force --plot c.gif", "png"),
        ("--code Steane --force", "pip install '.[stim]'"),
    ):
        status, _, err = cli(f"train cycle {options} --out c.json")
        assert (status != 0, cause in err, err.count("\n")) == (True, True, 1)
    assert (tmp_path / "c.json").read_text() == "old"

"""The reports, run small and in this process, which has their kernels compiled."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from samples import surface_circuit

from qldpc_gym import LegPolicy, Problem, StopPolicy, evaluate, make_decoder
from qldpc_gym.evaluation.scoring.stored import StoredTask
from qldpc_gym.evaluation.scoring.tasks import DATA, TASKS
from qldpc_gym.relay.searcher import Searcher


def test_the_benchmarks_part_gives_a_figure_for_each_target():
    pytest.importorskip("torch")
    from reports.benchmark_schedules import schedules

    rows = dict(schedules(0.005, None))
    figures = {measure: float(text.split()[0].rstrip("x;")) for measure, text in rows.items()}
    shares = [figure for measure, figure in figures.items() if measure.startswith("Updates")]
    assert (len(figures), len(shares)) == (11, 2)
    assert 0 < min(shares) < max(shares) < 0.2


def table_rows(output):
    rows = [line[2:-2].split(" | ") for line in output.splitlines() if line.startswith("| ")]
    return {row[0]: row[1:] for row in rows}


def need_peers():
    for peer in ("relay_bp", "pymatching", "tesseract_decoder"):
        pytest.importorskip(peer)


def test_the_benchmark_sets_every_peer_beside_ours(capsys):
    need_peers()
    from benchmark import main

    main(["decoders", "circuits", "memories", "priors", "--scale", "0.004"], standalone_mode=False)
    rows = table_rows(capsys.readouterr().out)
    ratios = [name for name, cells in rows.items() if len(cells) == 1 and "x" in cells[0]]
    for words in (
        "ldpc serial min-sum",
        "Tesseract",
        "PyMatching, correlated",
        "100 rounds",
        "erased",
    ):
        assert any(words in name for name in ratios)
    assert rows["PyMatching"][0] in [
        f"{failures} of {shots}" for failures in range(5) for shots in range(91)
    ]


def test_the_relay_comparison_counts_as_evaluate_does_and_resumes(tmp_path, capsys):
    need_peers()
    from compare_relay import main

    surface_circuit(5, 3, 0.01).to_file(tmp_path / "c.stim")
    line = f"--case c --circuit {tmp_path}/c.stim --decoder relay-bp --scale 0.005 --out {tmp_path}"
    outputs = []
    for _ in range(2):
        main(line.split(), standalone_mode=False)
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    rows, problem = table_rows(outputs[0]), Problem.from_circuit(surface_circuit(5, 3, 0.01))
    failed, shots = (int(n.replace(",", "")) for n in rows["rl-relay"][0].split(" of "))
    assert evaluate(problem, "rl-relay", max_shots=shots, seed=2026, workers=1)[0].errors == failed
    assert {"Tesseract, fastest preset", "PyMatching", "relay-bp"} < rows.keys()


def test_the_leaderboard_scores_a_guest_beside_our_entries(tmp_path, capsys):
    from leaderboard import main

    line = f"--task b1 --agent custom_leg_agent:Humble --scale 0.015 --out {tmp_path}"
    main(line.split(), standalone_mode=False)
    rows = table_rows(capsys.readouterr().out)
    assert [cell.count("/") for cell in rows["CMA-ES"]] == [2] * 4
    assert int(rows["custom_leg_agent:Humble"][2]) < int(rows["Plain BP"][2])
    assert (tmp_path / "leaderboard.png").stat().st_size
    (score,) = json.loads((tmp_path / "scores.json").read_text())["scores"]
    assert score["failures"][-1] == int(rows[score["agent"]][2])


def test_the_score_tasks_are_written_again_from_their_script(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    import write_score_tasks
    from reports import score_learners

    monkeypatch.setattr(score_learners, "scorer", lambda *_: "counting")  # training takes long
    monkeypatch.setattr("agents.deep.graph.agent._PASSES", 1)
    line = f"--task floor-v1 --train --scale 0.001 --models {tmp_path} --out {tmp_path}"
    write_score_tasks.main(line.split(), standalone_mode=False)
    new, shipped = (StoredTask.load(folder / "floor-v1.npz") for folder in (tmp_path, DATA))
    assert new.weights.tolist() == shipped.weights[:500].tolist()
    assert list(new.baselines) == list(shipped.baselines)
    networks = {label for label in shipped.baselines if label.startswith(("PPO", "DQN", "Graph"))}
    for label in shipped.baselines.keys() - networks:
        updates = new.baselines[label].updates.tolist()
        assert updates == shipped.baselines[label].updates[: np.count_nonzero(new.weights)].tolist()
    written = (tmp_path / "floor-v1.npz").read_bytes()
    write_score_tasks.main([*line.split(), "--only", "Fraction"], standalone_mode=False)
    assert (tmp_path / "floor-v1.npz").read_bytes() == written


def test_the_shipped_legs_script_trains_a_policy_on_from_its_last_run(tmp_path, capsys):
    from train_shipped_legs import main

    main(["sparse-circuit", "--scale", "0.001", "--out", str(tmp_path)], standalone_mode=False)
    settings = LegPolicy.load(tmp_path / "sparse-circuit.npz").settings
    assert capsys.readouterr().out.count("fresh frames") == 5
    assert (len(settings["problems"]), settings["seed"]) == (3, 3)
    assert settings["start"] != LegPolicy.random().fingerprint


def test_the_noise_comparison_gives_each_decoder_the_same_shots(tmp_path, capsys):
    pytest.importorskip("pymatching")
    from compare_noise import main

    circuit = surface_circuit(3, 3, 0.01)
    circuit.to_file(tmp_path / "small_p0.01.stim")
    line = f"{tmp_path}/small_p0.01.stim --family colour3 --p 0.002 --shots 500 --singles 50"
    main([*line.split(), f"--plot={tmp_path}/t.svg"], standalone_mode=False)
    _, colour, surface = capsys.readouterr().out.split("### ")
    assert (colour.split(";")[0], surface.split(";")[0]) == (
        "colour3, p = 0.002",
        "small, p = 0.01",
    )
    assert "PyMatching, correlated" in table_rows(surface).keys() - table_rows(colour).keys()
    ours = table_rows(surface)["rl-relay"]
    matching = table_rows(surface)["PyMatching, correlated"]
    (result,) = evaluate(
        Problem.from_circuit(circuit), "rl-relay", max_shots=500, seed=2026, workers=1
    )
    assert result.errors > 0
    assert ours[0] == f"{result.errors} of 500"
    only_matching, only_ours = map(int, matching[3].split(" / "))
    assert matching[0] == f"{result.errors + only_matching - only_ours} of 500"
    median, tail = (float(cell.replace(",", "")) for cell in ours[-2:])
    assert 0 < median < tail
    assert all(
        word in (tmp_path / "t.svg").read_text() for word in ("colour3", "small", "PyMatching")
    )


def test_the_two_pass_tesseract_is_a_peer_on_circuits_that_name_no_bases():
    pytest.importorskip("multi_pass_sinter_decoders")
    from reports.circuit_peers import TWO_PASS, circuit_predictor, usual_peers

    circuit = surface_circuit(5, 3, 0.004)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(500, separate_observables=True)
    assert TWO_PASS in usual_peers(circuit)
    assert (circuit_predictor(TWO_PASS, circuit)(events)[0] != flips).sum() < 0.1 * flips.sum()


def test_the_stop_leaderboard_scores_a_guest_as_its_compiled_twin(tmp_path, capsys, monkeypatch):
    from leaderboard import main

    source = "from qldpc_gym import StopPolicy\nclass Twin:\n    env_id = StopPolicy.env_id\n"
    source += "    def __call__(self, seen):\n        return StopPolicy.shipped()(seen)\n"
    (tmp_path / "twin.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    line = f"--task stop --problem BB72@0.04 --agent twin:Twin --scale 0.01 --out {tmp_path}"
    main(line.split(), standalone_mode=False)
    output = capsys.readouterr().out
    rows = table_rows(output)
    assert rows["twin:Twin"] == [cell.split(" / ")[2] for cell in rows["Shipped"]]
    longest = int(rows["Shipped"][0].split(" / ")[-1])
    assert 0 < int(output.split("floor is ")[1].split()[0]) <= longest
    assert (tmp_path / "stopping.png").stat().st_size


def test_the_shipped_stop_script_trains_both_networks_and_tunes_the_control(tmp_path, capsys):
    from train_shipped_stop import main

    line = f"{tmp_path}/records --problems 5 --scale 0.002 --steps 30 --out {tmp_path}"
    main(line.split(), standalone_mode=False)
    assert capsys.readouterr().out.count("the control on") == 2
    assert StopPolicy.load(tmp_path / "default.npz").effort_weight == 1
    assert StopPolicy.load(tmp_path / "confidence.npz").settings["problems"] == 5


def test_no_toric_code_or_stability_experiment_is_named_among_the_training_problems():
    import calibration
    from reports import stop_problems

    _, _, source = Path(stop_problems.__file__).read_text().split('"""', 2)
    assert not re.search("toric|stability", source)
    assert all(re.match("Toric|Stability", name) for name in calibration.CASES)


def test_every_kind_of_training_problem_can_be_built_and_drawn_from():
    from reports.stop_problems import LESSONS, lesson

    lessons = [lesson(number) for number in range(LESSONS - 144, LESSONS - 117)]
    redrawn = [own for own in lessons if callable(own.source)]
    assert len({own.name for own in lessons}) == 7
    assert lessons[-1].planted.sample(1, seed=1).errors.any()
    assert 0 < len(redrawn) < len(lessons)
    for own in redrawn:
        assert own.source(np.random.default_rng(1)).digest() != own.problem.digest()


def test_the_control_that_is_tuned_is_the_one_that_the_decoder_runs():
    from reports.stop_control import goes_on

    for problem in (Problem.bit_flip("BB144", 0.06), Problem.circuit_noise("Steane", 0.005, 3)):
        rules, syndromes = Searcher(problem).settings(1), problem.sample(100, seed=1).syndromes
        compiled, read_back = (
            make_decoder("rl-relay", problem, stop_policy=rule).decode_detailed(syndromes).rounds
            for rule in ("votes", lambda seen, rules=rules: int(goes_on(rules, seen[None])[0]))
        )
        assert (compiled == read_back).mean() > 0.97
        assert compiled.max() > 2


def test_the_calibration_counts_each_problems_failures_beside_those_predicted(
    tmp_path, capsys, monkeypatch
):
    import calibration

    monkeypatch.setattr(calibration, "CASES", {})
    surface_circuit(3, 3, 0.02).to_file(tmp_path / "noisy.stim")
    line = f"{tmp_path}/noisy.stim --seconds 0 --plot {tmp_path}/sure.png"
    calibration.main(line.split(), standalone_mode=False)
    shots, from_zero, *_ = table_rows(capsys.readouterr().out)["noisy"]
    seen, due = map(float, from_zero.split(" / "))
    assert shots == "1,000"
    assert 10 < due / 2 < seen < 2 * due
    assert (tmp_path / "sure.png").stat().st_size


def test_the_shipped_graph_script_and_its_benchmark_keep_their_codes_apart(
    tmp_path, capsys, monkeypatch
):
    pytest.importorskip("torch")
    import train_shipped_graph
    from reports import benchmark_graph, score_learners
    from reports.graph_problems import held_out_problems, training_problems

    from agents.deep import GraphAgent

    monkeypatch.setattr("agents.deep.graph.agent._PASSES", 1)
    trained = training_problems()
    monkeypatch.setattr(score_learners, "training_problems", lambda: trained[:2])
    tuned = score_learners.rewarded_graph(True, tmp_path, 0)
    assert tuned.network.trust.item() == pytest.approx(GraphAgent().network.trust.item(), abs=1e-3)
    assert tuned.fingerprint != GraphAgent().fingerprint
    kept_out = [*held_out_problems(), TASKS["unseen-v1"].build()]
    assert not {problem.n for problem in trained} & {problem.n for problem in kept_out}
    monkeypatch.setattr(train_shipped_graph, "training_problems", lambda: trained[:2])
    train_shipped_graph.main(f"--steps 2 --out {tmp_path}/new".split(), standalone_mode=False)
    assert GraphAgent(tmp_path / "new").fingerprint in capsys.readouterr().out

    monkeypatch.setattr(benchmark_graph, "CASES", [])
    monkeypatch.setattr(benchmark_graph, "race", lambda *sweeps: [sweeps[0]() or 2, 3])
    assert [figure for _, figure in benchmark_graph.graph(0.002, None)] == ["1.50x"]
    assert capsys.readouterr().out.count("BB360") == 2

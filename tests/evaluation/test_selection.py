"""Post-selection, and the error rate a round."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st
from samples import counts, memory_circuit

from qldpc_gym import (
    Problem,
    Result,
    compare,
    evaluate,
    format_results,
    make_decoder,
    plot_error_rates,
    plot_post_selection,
    read_results,
)
from qldpc_gym.evaluation import specs
from qldpc_gym.evaluation.confidence import lower_edges

PROBLEM = Problem.bit_flip("BB72", 0.05)
CIRCUIT = Problem.from_dem(memory_circuit(0.08).detector_error_model())


def run(decoders="rl-svns", problem=PROBLEM, **settings):
    return evaluate(problem, decoders, **{"max_shots": 1000, "workers": 1} | settings)


def outcome(result):
    return result.shots, result.errors, result.discards


def test_a_threshold_discards_the_frames_below_it_and_pairs_the_rest():
    errors, syndromes = PROBLEM.sample(1000, seed=0)
    results = run(["rl-svns", "bp:min_confidence=-40"], min_confidence=-25)
    kept, failed = [], []
    for result, threshold in zip(results, (-25, -40), strict=True):
        found = make_decoder(result.decoder, PROBLEM).predict(syndromes)
        kept.append(found.confidence >= threshold)
        failed.append((found.observables != PROBLEM.predict_observables(errors)).any(axis=1))
        assert outcome(result) == (kept[-1].sum(), failed[-1][kept[-1]].sum(), (~kept[-1]).sum())
        assert 0 < result.errors == result.logical_errors < failed[-1].sum()
        assert result.mean("updates") == found.updates.mean()
    first, second = (one[kept[0] & kept[1]] for one in failed)
    assert compare(*results)[:3] == (len(first), (first & ~second).sum(), (second & ~first).sum())
    assert "discards" in format_results(results)


def test_discards_are_sinters_and_a_run_with_them_resumes(tmp_path):
    out, settings = tmp_path / "r.csv", {"min_confidence": -25, "record_confidence": True}
    run(max_shots=333, out=out, **settings)
    (extended,), (whole,) = run(out=out, **settings), run(**settings)
    assert counts([extended]) == counts([whole]) == counts(read_results(out))
    (theirs,) = sinter.read_stats_from_csv_files(out)
    assert (theirs.shots, theirs.errors, theirs.discards) == (1000, whole.errors, whole.discards)


def test_a_threshold_is_in_the_id_only_when_it_is_set():
    thresholds = None, -np.inf, -2, -2.0, 0
    ids = [run(max_shots=1, min_confidence=value)[0].strong_id for value in thresholds]
    assert [ids.index(one) for one in ids] == [0, 0, 2, 2, 4]


def test_a_run_that_keeps_nothing_ends_and_is_reported():
    results = run(min_confidence=1)
    assert outcome(results[0]) == (0, 0, 1000)
    assert format_results(results).split()[-11:-6] == ["0.05", "1,000", "1,000", "0", "-"]
    with pytest.raises(ValueError, match="every frame was discarded"):
        plot_post_selection(results)


@pytest.mark.parametrize("problem", [PROBLEM, CIRCUIT])
def test_one_recorded_run_gives_what_each_threshold_gives(problem):
    (recorded,) = run("bp", problem, record_confidence=True, max_shots=300)
    curve = recorded.by_threshold()
    assert len(curve) > 4
    separate = run([("bp", {"min_confidence": edge}) for edge in curve], problem, max_shots=300)
    assert list(map(outcome, curve.values())) == list(map(outcome, separate))
    points = [[r.discards / 300, r.errors / r.shots] for r in separate if r.errors]
    for results in ([recorded], separate):
        assert plot_post_selection(results).axes[0].lines[0].get_xydata().tolist() == points


@given(st.floats(-1e300, 1e300) | st.floats(-50, 50))
def test_a_bin_starts_just_below_its_values(value):
    (edge,) = lower_edges(np.array([value]))
    assert edge <= value <= edge + max(abs(value), 1) / 8
    assert lower_edges(np.array([edge])) == edge


def test_requests_for_one_decoder_build_it_once(monkeypatch):
    built = []
    monkeypatch.setattr(
        specs, "make_decoder", lambda *a, **k: built.append(a[0]) or make_decoder(*a, **k)
    )
    decoders = ["bp:max_iter=3", "bp:max_iter=3,min_confidence=-2", "svns"]
    assert len(run(decoders, max_iter=[1, 2], max_shots=300)) == 4
    assert built == ["bp", "svns", "svns"]


@pytest.mark.parametrize(
    ("problem", "settings", "cause"),
    [
        (PROBLEM, {"min_confidence": np.nan}, "min_confidence must be a number"),
        (Problem.from_matrix(PROBLEM.h), {"min_confidence": 0}, "has no observables"),
        (Problem.from_matrix(PROBLEM.h), {"record_confidence": True}, "has no observables"),
        (CIRCUIT, {"rounds": 0}, "rounds must be a whole number"),
        (Problem.circuit_noise("Steane", 0.01, 2), {"rounds": 3}, "has 2 rounds, not 3"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(problem, settings, cause):
    with pytest.raises(ValueError, match=cause):
        run("bp", problem, **settings)


@pytest.mark.parametrize("errors", [0, 3, 500, 1000])
def test_the_rate_a_round_compounds_to_the_rate_a_shot(errors):
    result = Result("theirs", "id", {"r": "12"}, 1000, errors)
    assert 1 - (1 - result.error_rate_per_round) ** 12 == pytest.approx(errors / 1000)


def test_rounds_are_shown_and_change_no_id(tmp_path):
    (plain,), (known,) = run("bp", CIRCUIT), run("bp", CIRCUIT, rounds=4, out=tmp_path / "r.csv")
    assert counts([plain]) == counts([known])
    expected = 1 - (1 - known.error_rate) ** (1 / 4)
    assert f"{expected:.2e}" in format_results([known])
    assert "a round" not in format_results([plain])
    figure = plot_error_rates(read_results(tmp_path / "r.csv"), per_round=True)
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([expected])
    with pytest.raises(ValueError, match="how many rounds"):
        plot_error_rates([plain], per_round=True)
    with pytest.raises(ValueError, match="with 4 rounds, not 5"):
        run("bp", CIRCUIT, rounds=5, out=tmp_path / "r.csv")


def test_a_run_that_is_given_its_rounds_later_still_combines_in_sinter(tmp_path):
    out = tmp_path / "r.csv"
    run("bp", CIRCUIT, max_shots=200, out=out)
    assert run("bp", CIRCUIT, rounds=4, out=out)[0].syndrome_rounds == 4
    combined = subprocess.check_output([Path(sys.executable).with_name("sinter"), "combine", out])
    assert combined.splitlines()[1].split(b",")[0].strip() == b"1000"

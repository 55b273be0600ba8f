import os
import resource
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sinter
from distributed import Client, LocalCluster
from samples import counts, first_remaining, memory_circuit, random_table
from scipy import stats

from qldpc_gym import Problem, Result, compare, evaluate, format_results, make_decoder, read_results
from qldpc_gym.evaluation.result_writer import open_result_file
from qldpc_gym.evaluation.workers import open_workers

PROBLEM = Problem.bit_flip("BB72", 0.05)
PAIR = ["rl-svns", "bp"]
COMMAND = "-m qldpc_gym evaluate --code BB72 --error-rate 0.05 --decoder rl-svns,bp --max-shots"


def run(decoders=PAIR, problem=PROBLEM, **settings):
    return evaluate(problem, decoders, **{"max_shots": 1000, "workers": 1} | settings)


def totals(results):
    """The counts, with the pairing read the same way whichever row holds it."""
    own = [{key: n for key, n in r.counts.items() if n and ":" not in key} for r in results]
    return own, [(r.shots, r.errors) for r in results], compare(*results)


def test_counts_are_those_of_decoding_the_seeds_frames_directly():
    errors, syndromes = PROBLEM.sample(1000, seed=3)
    results, failures = run(seed=3), []
    for result in results:
        decoded = make_decoder(result.decoder, PROBLEM).decode_detailed(syndromes)
        wrong = PROBLEM.predict_observables(errors ^ decoded.corrections).any(axis=1)
        failures.append(wrong | ~decoded.converged)
        assert result.errors == failures[-1].sum() == result.not_converged + result.logical_errors
        assert result.not_converged == (~decoded.converged).sum()
        assert result.mean("updates") == decoded.updates.mean()
        assert result.standard_error("iterations") == pytest.approx(stats.sem(decoded.iterations))
    alone = [int((a & ~b).sum()) for a, b in (failures, failures[::-1])]
    expected = 1000, *alone, pytest.approx(stats.binomtest(alone[0], sum(alone)).pvalue)
    assert compare(*results) == expected
    assert compare(*results[::-1])[1:3] == tuple(alone[::-1])


def test_on_a_circuit_only_the_prediction_counts():
    problem = Problem.from_dem(memory_circuit(0.08).detector_error_model())
    errors, syndromes = problem.sample(1000, seed=0)
    (result,) = run("bp", problem, max_iter=2)
    corrections = make_decoder("bp", problem, max_iter=2).decode_batch(syndromes)
    assert result.errors == problem.predict_observables(errors ^ corrections).sum()
    assert result.errors < result.not_converged


@pytest.mark.parametrize(("errors", "shots"), [(0, 1000), (7, 1000), (10, 10)])
def test_the_interval_is_clopper_and_pearsons(errors, shots):
    expected = stats.binomtest(errors, shots).proportion_ci()
    assert Result("", "", {}, shots, errors).interval() == pytest.approx(tuple(expected))


def test_no_failure_is_shown_as_an_upper_bound():
    assert "< 3.7e-03" in format_results(run(error_rates=0))


@pytest.mark.parametrize("decoders", [PAIR, ["bp-osd", first_remaining]])
def test_counts_do_not_depend_on_the_workers(decoders):
    settings = {"max_errors": 60, "max_shots": 900, "error_rates": [0.03, 0.06], "max_iter": [2, 4]}
    alone = run(decoders, **settings)
    assert counts(alone) == counts(run(decoders, workers=3, **settings))
    assert len(alone) == 8
    assert all(result.errors >= 60 or result.shots == 900 for result in alone)
    assert min(result.shots for result in alone) < 300


def test_a_time_limit_stops_a_run():
    assert [result.shots for result in run(max_shots=None, max_seconds=1e-9)] == [128, 128]


def test_a_run_is_extended_and_a_finished_one_adds_nothing(tmp_path):
    out = tmp_path / "r.csv"
    run(max_shots=333, out=out)
    assert counts(run(out=out)) == counts(run()) == counts(read_results(out))
    written = out.read_bytes()
    run(out=out)
    assert out.read_bytes() == written


def test_a_decoder_added_later_is_paired_with_the_first(tmp_path):
    run("bp", max_shots=700, out=tmp_path / "r.csv")
    assert totals(run(out=tmp_path / "r.csv")) == totals(run())


def test_a_file_torn_at_any_byte_resumes_to_the_same_counts(tmp_path):
    out = tmp_path / "r.csv"
    expected, whole = totals(run(max_shots=300, out=out)), out.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    last_comma = whole.rindex(b'","{') + 2
    for size in {*range(0, len(whole), 97), *ends, *np.add(ends, 1), last_comma, last_comma - 1}:
        out.write_bytes(whole[:size])
        assert totals(run(max_shots=300, out=out)) == expected
        assert totals(read_results(out)) == expected


def test_a_killed_run_resumes_to_the_same_counts(tmp_path):
    out, expected = tmp_path / "r.csv", totals(run(max_shots=100_000))
    command = [sys.executable, *COMMAND.split(), "100000", "--workers", "2", "--out", out]
    with subprocess.Popen(command) as child:
        while not out.exists() or out.stat().st_size < 3000:
            assert child.poll() is None
            time.sleep(0.002)
        child.send_signal(signal.SIGKILL)
    assert 0 < read_results(out)[0].shots < 100_000
    assert totals(run(max_shots=100_000, out=out)) == expected


def test_a_full_disk_gives_one_line_and_loses_no_finished_chunk(tmp_path):
    out, expected = tmp_path / "r.csv", totals(run(max_shots=2000))
    failed = subprocess.run(
        [sys.executable, "-B", *COMMAND.split(), "2000", "--out", out],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
        capture_output=True,
        text=True,
    )
    assert (failed.returncode, failed.stderr.count("\n")) == (1, 1)
    assert "cannot write" in failed.stderr
    assert read_results(out)[0].shots >= 256
    assert totals(run(max_shots=2000, out=out)) == expected


def test_different_settings_tables_and_seeds_never_merge(tmp_path):
    out = tmp_path / "r.csv"
    tables = [("rl-svns", {"policy": random_table(PROBLEM, seed)}) for seed in (0, 1)]
    agents = [
        lambda seen: seen["action_mask"].argmax(),
        lambda seen: seen["action_mask"].nonzero()[0][-1],
    ]
    for seed in (0, 1):
        decoders = [*tables, *agents, "svns", "svns:seed=1", "svns:max_llr=9", "svns"]
        results = run(decoders, max_shots=10, max_iter=[1, 2], seed=seed, out=out)
    assert [stat.shots for stat in sinter.read_stats_from_csv_files(out)] == [10] * 28
    assert len({line.split("  ")[0] for line in format_results(results).splitlines()[1:15]}) == 14


def test_sinter_combines_and_plots_our_file_and_we_resume_from_its(tmp_path):
    out, combined = tmp_path / "r.csv", tmp_path / "combined.csv"
    run(max_shots=500, out=out)
    command = Path(sys.executable).with_name("sinter")
    combined.write_bytes(subprocess.check_output([command, "combine", out]))
    assert totals(run(out=combined)) == totals(run())
    picture = tmp_path / "p.png"
    subprocess.run([command, "plot", "--in", out, "--x_func", "m.p", "--out", picture], check=True)
    assert picture.stat().st_size > 5000


def test_frames_counted_twice_are_refused(tmp_path):
    run(out=tmp_path / "r.csv")
    with pytest.raises(ValueError, match="repeat or skip frames"):
        read_results(tmp_path / "r.csv", tmp_path / "r.csv")


FORMAT_1 = (
    "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts\n"
    '10,2,0,0.5,bp,abc,"{""p"":0.1,""qldpc_gym_format"":1}",'
    '"{""frame_check"":100,""iterations"":30,""not_converged"":2}"\n'
)


def test_format_1_opens(tmp_path):
    (tmp_path / "r.csv").write_text(FORMAT_1)
    (result,) = read_results(tmp_path / "r.csv")
    assert (result.error_rate, result.mean("iterations"), result.not_converged) == (0.2, 3, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes", "not a result file"),
        ("a,b\n1,2\n", "not a result file"),
        (FORMAT_1.replace('format"":1', 'format"":2'), "format 2"),
        (FORMAT_1.replace("10,2", "10,x"), "line 2"),
        (FORMAT_1.replace("0.5", "nan"), "nan seconds"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(tmp_path, text, cause):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        run(out=tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text() == text


def test_two_runs_cannot_share_a_file(tmp_path):
    with open_result_file(tmp_path / "r.csv"), pytest.raises(ValueError, match="another run"):
        run(out=tmp_path / "r.csv")


def test_memory_does_not_grow_with_the_shots():
    peaks = []
    for shots in (100, 150_000, 900_000):
        tracemalloc.start()
        run("svns", max_shots=shots, error_rates=0.001)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_cluster_that_loses_a_worker_gives_the_same_counts(tmp_path):
    out, shots = tmp_path / "r.csv", 100_000
    expected = counts(run(max_shots=shots))
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        with ThreadPoolExecutor(1) as pool:
            settings = {"workers": None, "scheduler": cluster.scheduler_address, "out": out}
            running = pool.submit(run, max_shots=shots, **settings)
            while not running.done() and (not out.exists() or out.stat().st_size < 10_000):
                time.sleep(0.002)
            os.kill(victim, signal.SIGKILL)
            assert read_results(out)[0].shots < shots
            assert counts(running.result(timeout=200)) == expected


def test_worker_processes_keep_their_libraries_to_one_thread():
    with open_workers(2, None, threads=False) as (executor, _):
        assert executor.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"

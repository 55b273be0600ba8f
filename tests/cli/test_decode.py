"""`qldpc-gym decode` with no option beyond those that say what is decoded."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import stim
from samples import memory_circuit, random_table, surface_circuit

from qldpc_gym import Problem, make_decoder
from qldpc_gym.files import appended

QUICK = "--circuit c.stim --decoder bp --max-iter 1 --predict --out p.01"


def test_the_decoder_is_rl_relay_unless_a_policy_is_given(cli):
    problem = Problem.bit_flip("BB72", 0.06)
    _, syndromes = problem.sample(40, seed=1)
    np.save("s.npy", syndromes)
    random_table(problem).save("t.npz")
    line = "decode s.npy --code BB72 --error-rate 0.06"
    assert cli(f"{line} --out relay.npy")[0] == cli(f"{line} --policy t.npz --out t.npy")[0] == 0
    relay = make_decoder("rl-relay", problem).decode_batch(syndromes)
    table = make_decoder("rl-svns", problem, policy="t.npz").decode_batch(syndromes)
    assert np.array_equal(np.load("relay.npy"), relay)
    assert np.array_equal(np.load("t.npy"), table)
    assert not np.array_equal(relay, table)


def write_shots(format, count, *, observables, noise=0.006, stuck=False):
    """Shots of 24 detectors, from a device that may differ from its circuit."""
    surface_circuit(3, 3).to_file("c.stim")
    sampler = surface_circuit(3, 3, noise).compile_detector_sampler(seed=1)
    shots = sampler.sample(count, append_observables=observables)
    shots[:, 0] |= stuck
    stim.write_shot_data_file(data=shots, path="d", format=format, num_detectors=shots.shape[1])


def as_pipe(path):
    content = Path(path).read_bytes()
    Path(path).unlink()
    os.mkfifo(path)

    def feed():
        with suppress(BrokenPipeError):
            Path(path).write_bytes(content)

    threading.Thread(target=feed, daemon=True).start()


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("format", "count"), [("b8", 300), ("b8", 301), ("b8", 30_000), ("ptb64", 64 * 24), ("01", 300)]
)
def test_undeclared_observables_are_refused(cli, monkeypatch, format, count, piped):
    monkeypatch.setattr(appended, "_SAMPLE_BITS", 2**16)
    write_shots(format, count, observables=True)
    if piped:
        as_pipe("d")
    Path("p.01").write_text("old")
    code, _, err = cli(f"decode d --in-format {format} {QUICK} --force")
    assert (code, err.count("\n"), Path("p.01").read_text()) == (1, 1, "old")
    assert "--appended-observables" in err


@pytest.mark.parametrize("device", [{}, {"noise": 0}, {"noise": 0.2}, {"stuck": True}])
@pytest.mark.parametrize(("format", "count"), [("b8", 4), ("b8", 9000), ("ptb64", 64 * 25)])
def test_shots_that_fit_both_widths_are_decoded_whole(cli, monkeypatch, format, count, device):
    monkeypatch.setattr(appended, "_SAMPLE_BITS", 2**16)
    write_shots(format, count, observables=False, **device)
    as_pipe("d")
    assert cli(f"decode d --in-format {format} {QUICK}")[0] == 0
    assert len(Path("p.01").read_text().split()) == count


@pytest.mark.parametrize("name", ["s.b8", "s.01", "s.csv", "s.ptb64", "s.npy"])
def test_a_file_with_no_shots_is_refused(cli, name):
    memory_circuit().to_file("c.stim")
    Path(name).touch()
    np.save("s.npy", np.zeros((0, 20)))
    code, _, err = cli(f"decode {name} {QUICK}")
    assert (code, Path("p.01").exists()) == (1, False)
    assert f"{name} has no shots" in err


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16"])
@pytest.mark.parametrize("kind", ["circuit", "dem"])
def test_a_comment_in_a_stim_file_may_be_in_any_encoding(cli, kind, encoding):
    model = memory_circuit() if kind == "circuit" else memory_circuit().detector_error_model()
    Path("model").write_text(str(model))
    clean = cli(f"codes --{kind} model")
    Path("model").write_text(f"# T1 = 20 \xb5s\x85 or so\n{model}", encoding)
    assert cli(f"codes --{kind} model") == clean
    assert clean[0] == 0

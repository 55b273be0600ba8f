import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from samples import NAMES, memory_circuit

from qldpc_gym import Problem, make_decoder, read_results, sinter_decoders
from qldpc_gym import decoder as base


def test_sinter_collects_on_two_workers_and_trains_one_table(tmp_path):
    stats = sinter.collect(
        num_workers=2,
        tasks=[sinter.Task(circuit=memory_circuit(0.05))],
        decoders=["rl-svns", "bp-osd", "vacuous"],
        custom_decoders=sinter_decoders(episodes=300, cache=tmp_path),
        max_shots=3000,
    )
    rate = {stat.decoder: stat.errors / stat.shots for stat in stats}
    assert max(rate["rl-svns"], rate["bp-osd"]) < rate["vacuous"] / 3
    assert len(list(tmp_path.glob("*.npz"))) == 1


def test_training_says_so_and_a_cached_table_is_not_trained_again(tmp_path, capsys):
    decoders, dem = (
        sinter_decoders(episodes=50, cache=tmp_path),
        memory_circuit().detector_error_model(),
    )
    decoders["rl-svns"].compile_decoder_for_dem(dem=dem)
    (table,) = tmp_path.glob("*.npz")
    assert f"training {table} for 50 episodes" in capsys.readouterr().err
    written = table.stat().st_mtime_ns
    decoders["rl-svns-gd"].compile_decoder_for_dem(dem=dem)
    assert [path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")] == [written]
    assert not capsys.readouterr().err


def test_nine_detectors_and_an_empty_model_are_decoded_bit_packed(tmp_path):
    nine = stim.DetectorErrorModel("\n".join(f"error(0.1) D{i} L{8 - i}" for i in range(9)))
    empty = stim.DetectorErrorModel("detector D8\nlogical_observable L0")
    shots = np.array([[1, 0], [0, 1]], np.uint8)
    for name in NAMES:
        decoder = sinter_decoders(episodes=10, cache=tmp_path)[name]
        for dem, expected in [(nine, [[0, 1], [1, 0]]), (empty, [[0], [0]])]:
            decode = decoder.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
            assert decode(bit_packed_detection_event_data=shots).tolist() == expected


def test_the_sinter_command_finds_our_decoders(tmp_path, monkeypatch):
    monkeypatch.setenv("QLDPC_GYM_CACHE", str(tmp_path / "cache"))
    memory_circuit().to_file(tmp_path / "c.stim")
    arguments = (
        "collect --circuits c.stim --decoders rl-svns --max_shots 500 --processes 1 --quiet "
        "--custom_decoders_module_function qldpc_gym:sinter_decoders --save_resume_filepath s.csv"
    )
    command = Path(sys.executable).with_name("sinter")
    subprocess.run([command, *arguments.split()], cwd=tmp_path, check=True)
    (result,) = read_results(tmp_path / "s.csv")
    assert result.shots == 500
    assert result.errors < 25
    assert not (tmp_path / "cache").exists()


def surface_code():
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )


@pytest.mark.parametrize("threshold", ["", ",min_confidence=-12"])
def test_sinters_model_is_decoded_as_its_circuit_a_few_shots_at_a_time(monkeypatch, threshold):
    monkeypatch.setattr(base, "_LARGEST_SLICE", 7)
    circuit, text = surface_code(), f"svns:max_iter=3{threshold}"
    events = circuit.compile_detector_sampler(seed=1).sample(200)
    expected = make_decoder("svns", Problem.from_circuit(circuit), max_iter=3).predict(events)
    dem = circuit.detector_error_model(decompose_errors=True)
    decode = sinter_decoders(text)[text].compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
    packed = np.packbits(events, axis=1, bitorder="little")
    found = decode(bit_packed_detection_event_data=packed)
    assert (found.dtype, found.shape) == (np.uint8, (200, 1 + bool(threshold)))
    assert np.array_equal(found[:, :1], expected.observables)
    if threshold:
        assert np.array_equal(found[:, 1], expected.confidence < -12)
        assert 0 < found[:, 1].sum() < 200
    assert decode(bit_packed_detection_event_data=packed[:0]).shape == (0, found.shape[1])
    with pytest.raises(ValueError, match="24 detectors need shots of 3 bytes"):
        decode(bit_packed_detection_event_data=packed[:, :2])


def test_sinter_counts_the_shots_below_a_threshold_as_discards():
    names = ["bp-osd", "bp-osd:min_confidence=-12"]
    stats = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=surface_code())],
        decoders=names,
        custom_decoders=sinter_decoders(*names),
        max_shots=5000,
    )
    every, sure = sorted(stats, key=lambda stat: stat.decoder)
    assert every.discards == 0 < sure.discards < 0.6 * sure.shots
    assert sure.errors / (sure.shots - sure.discards) < 0.5 * every.errors / every.shots


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("magic", "unknown decoder"),
        ("bp:effort=2", "no option"),
        ("bp:min_confidence=nan", "number"),
    ],
)
def test_a_bad_decoder_is_refused_before_any_worker_starts(text, cause):
    with pytest.raises(ValueError, match=cause):
        sinter_decoders(text)


def test_rl_relay_trains_no_table_but_takes_one_of_its_own(tmp_path):
    dem, own = surface_code().detector_error_model(), "rl-relay:policy=counting"
    decoders = sinter_decoders(own, episodes=300, cache=tmp_path)
    plain, led = (decoders[n].compile_decoder_for_dem(dem=dem).decoder for n in ("rl-relay", own))
    assert plain.settings == make_decoder("rl-relay", plain.problem).settings != led.settings
    assert not list(tmp_path.iterdir())


def test_a_prediction_cannot_discard_and_says_so():
    circuit, careful = memory_circuit(0.05), "bp:min_confidence=-5"
    events = circuit.compile_detector_sampler(seed=1).sample(50)
    dem = circuit.detector_error_model()
    given = {"dem": dem, "dets": events, "custom_decoders": sinter_decoders(careful)}
    expected = make_decoder("bp", Problem.from_dem(dem).merged()).predict(events).observables
    assert np.array_equal(sinter.predict_observables(decoder="bp", **given), expected)
    with pytest.raises(ValueError, match=r"min_confidence .* only sinter\.collect"):
        sinter.predict_observables(decoder=careful, **given)

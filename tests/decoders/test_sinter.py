import subprocess
import sys
from pathlib import Path

import numpy as np
import sinter
import stim
from samples import NAMES, memory_circuit

from qldpc_gym import read_results, sinter_decoders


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


def test_a_cached_table_is_not_trained_again(tmp_path):
    decoders, dem = (
        sinter_decoders(episodes=50, cache=tmp_path),
        memory_circuit().detector_error_model(),
    )
    decoders["rl-svns"].compile_decoder_for_dem(dem=dem)
    (table,) = tmp_path.glob("*.npz")
    written = table.stat().st_mtime_ns
    decoders["rl-svns-gd"].compile_decoder_for_dem(dem=dem)
    assert [path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")] == [written]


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
    assert list((tmp_path / "cache").glob("*.npz"))

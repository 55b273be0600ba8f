import json
import os

import numpy as np
import pytest
from samples import random_table

from qldpc_gym import Problem, QTable, get_code, make_decoder
from qldpc_gym.bp.policies.shipped import FOLDER, shipped_table
from qldpc_gym.bp.policies.symmetry import shared_entries
from qldpc_gym.codes.catalogue import CODE_NAMES

PROBLEM = Problem.bit_flip("BB72", 0.05)


def test_a_table_is_saved_to_exactly_its_path_and_comes_back_whole(tmp_path):
    table = QTable(random_table(PROBLEM).values, PROBLEM, settings={"a": 1}, curve=np.ones((2, 6)))
    table.save(tmp_path / "table")
    loaded = QTable.load(tmp_path / "table")
    assert np.array_equal(loaded.values, table.values)
    assert np.array_equal(loaded.curve, table.curve)
    assert (loaded.graph, loaded.settings) == (table.graph, {"a": 1})


def write_format_1(path, **changes):
    """Format 1, spelled out: files like this must open in every later release."""
    graph = {"fingerprint": "65e16c45b87e6aef", "description": "Steane, bit-flip, 3 x 7"}
    header = {"kind": "qldpc-gym Q-table", "version": 1, "graph": graph, "settings": {"seed": 1}}
    header["version"] = changes.pop("version", 1)
    arrays = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "values": np.arange(56, dtype=np.float32).reshape(8, 7),
        "curve": np.zeros((0, 6)),
    }
    np.savez(path, **arrays | changes)
    return path


def test_format_1_opens_and_still_fits_its_graph(tmp_path):
    path = write_format_1(tmp_path / "t.npz")
    decoder = make_decoder("rl-svns", Problem.bit_flip("Steane", 0.1), policy=path)
    assert decoder.decode([1, 1, 1]).tolist() == [0, 0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "format 2.*upgrade"),
        ({"header": np.zeros(3)}, "not a Q-table"),
        ({"values": np.full((8, 7), np.nan)}, "not finite"),
        ({"values": np.zeros(8)}, "damaged"),
        ({"values": np.array([{}], object)}, "pickle"),
    ],
)
def test_bad_table_files_are_refused(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=cause):
        QTable.load(write_format_1(tmp_path / "t.npz", **changes))


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "t.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError, match="Bad file"):
        random_table(PROBLEM).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_table_of_another_graph_of_the_same_shape_names_both():
    other = Problem.from_matrix(get_code("BB72").hx, name="mine")
    with pytest.raises(ValueError, match=f"BB72.*{PROBLEM.fingerprint}.*mine.*{other.fingerprint}"):
        make_decoder("rl-svns", other, policy=random_table(PROBLEM))


def test_a_table_of_the_wrong_shape_never_reaches_a_kernel():
    with pytest.raises(ValueError, match=r"shape \(4, 72\)"):
        make_decoder("rl-svns", PROBLEM, policy=QTable(np.zeros((4, 72)), PROBLEM))


def test_every_fixed_code_ships_tables_with_the_papers_settings_in_under_5_mb():
    for code in CODE_NAMES:
        for build in (Problem.bit_flip, Problem.depolarizing):
            table = shipped_table(build(code, 0.1))
            table.check_fits(build(code, 0.1))
            assert (table.settings["episodes"], table.settings["learning_rate"]) == (100_000, 0.1)
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 5e6


@pytest.mark.parametrize("code", ["B1", "BB144", "toric5"])
def test_symmetry_leaves_one_set_of_states_for_each_half(code):
    problem = Problem.bit_flip(code, 0.05)
    assert shared_entries(problem).max() + 1 == 2 * 2**problem.state_bits


@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_a_shifted_error_meets_the_same_shared_entries(build):
    problem = build("BB72", 0.15)
    entries = shared_entries(problem).reshape(-1, 72)

    def met(error):
        residual, h = problem.syndrome(error), problem.h.toarray()
        sigma = np.array([residual[column > 0] @ [1, 2, 4] for column in h.T]).reshape(-1, 72)
        return entries[sigma[0] if len(sigma) == 1 else sigma[1] + 8 * sigma[0], np.arange(72)]

    def shifted(values):
        return np.roll(values.reshape(-1, 6, 6), (1, 2), (1, 2)).ravel()

    error = problem.sample(1, seed=1).errors[0]
    assert np.array_equal(met(shifted(error)), shifted(met(error)))


def test_a_graph_without_symmetry_cannot_be_tied():
    with pytest.raises(ValueError, match="no cyclic shift"):
        shared_entries(Problem.bit_flip("Steane", 0.1))

"""Files from the first version with leg policies must open and resume. Never write them again.

All are for BB72 under bit flips at 0.06. The search may change, so no count of `rl-relay` is
decoded again and compared.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from samples import counts

from agents.legs import evolution
from qldpc_gym import LegPolicy, read_results
from qldpc_gym.bp.policies.scorer import Scorer

FIXTURES = Path(__file__).parent / "fixtures" / "relay1"
SOURCE = "--code BB72 --error-rate 0.06"


@pytest.fixture(autouse=True)
def released(tmp_path):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)


def test_they_open_whole():
    policy, scorer = LegPolicy.load(FIXTURES / "legs.npz"), Scorer.load(FIXTURES / "scorer.npz")
    assert (policy.fingerprint, policy.settings["generations"]) == ("9a073d941959b9f2", 3)
    assert (scorer.digest, scorer.settings["steps"]) == ("scorer-b011b88123c6b804", 256)
    bp, _, relay = results = read_results(FIXTURES / "sure.csv")
    totals = [(result.shots, result.errors, result.discards) for result in results]
    assert totals == [(256, 74, 0), (209, 27, 47), (256, 68, 0)]
    kept = bp.by_threshold()[-20], relay.by_threshold()[30]
    assert [(part.shots, part.errors) for part in kept] == [(103, 2), (178, 11)]


def test_a_leg_checkpoint_resumes_after_its_generations(cli, monkeypatch):
    written = []
    monkeypatch.setattr(evolution, "write_archive", lambda *_, losses: written.append(losses))
    stored = np.load(FIXTURES / "legs.npz.checkpoint")["losses"]
    settings = "--seed 1 --budget 0.001 --generations 3 --hidden 2 --threads 1"
    code, _, err = cli(f"train legs {SOURCE} {settings} --out legs.npz --force")
    assert code == 0, err
    (losses,) = written
    assert (len(stored), len(losses)) == (2, 3)
    assert np.array_equal(losses[:2], stored)


def test_results_with_confidence_resume_to_the_released_counts(cli):
    expected, path = read_results("sure.csv"), Path("sure.csv")
    half = b"".join(path.read_bytes().splitlines(keepends=True)[:4])
    path.write_bytes(half)
    decoders = "bp", "rl-svns:policy=scorer.npz,min_confidence=-30", "rl-relay:leg_policy=legs.npz"
    chosen = " ".join(f"--decoder {decoder}" for decoder in decoders)
    settings = "--record-confidence --max-shots 256 --workers 1 --out sure.csv"
    code, _, err = cli(f"evaluate {SOURCE} {chosen} {settings}")
    assert code == 0, err
    assert path.read_bytes().startswith(half)
    resumed = read_results(path)
    for found, stored in zip(resumed[:2], expected[:2], strict=True):
        assert counts([found])[0][:3] == counts([stored])[0][:3]
        assert found.by_threshold().keys() == stored.by_threshold().keys()
    assert resumed[-1].frames == 256

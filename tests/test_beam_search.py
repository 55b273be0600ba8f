import re
import shutil
import subprocess
import sys

import beam_search
import gymnasium as gym
import numpy as np
from reports.benchmark_guides import guides, search_by_deepcopy

from qldpc_gym import Problem


def test_it_answers_as_the_same_search_over_deep_copies_does():
    problem = Problem.bit_flip("BB72", 0.07)
    search = beam_search.BeamSearch(problem, width=3, sweeps=2)
    env = gym.make("QLDPC-SVNS-v0", problem=problem, groups="colours", max_iter=2).unwrapped
    solved = []
    for syndrome in problem.sample(6, seed=1).syndromes:
        correction = search.decode(syndrome)
        assert np.array_equal(correction, search_by_deepcopy(env, syndrome, 3))
        solved.append(correction is not None)
        assert correction is None or (problem.syndrome(correction) == syndrome).all()
    assert 0 < sum(solved) < 6


def test_it_runs_when_copied_out_and_decodes_most_frames(tmp_path):
    script = shutil.copy(beam_search.__file__, tmp_path)
    command = [sys.executable, script, "--error-rate", "0.06", "--shots", "60", "--widths", "4"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert 0 < int(re.match(r"width 4: (\d+) of 60 fail", output)[1]) < 15


def test_the_benchmark_gives_a_figure_for_each_target():
    results = [result for _, result in guides(0.002, None)]
    assert len(results) == 4
    assert all(float(result.partition("x")[0]) > 0 for result in results)

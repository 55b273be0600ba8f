"""Repeated columns: they are merged by default, and one option gives the plain algorithm."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from samples import first_remaining
from scipy.io import mmwrite

from agents import TabularQLearner
from qldpc_gym import CSSCode, Problem, QTable, evaluate, get_code, make_decoder, read_results
from qldpc_gym.codes.catalogue import CODE_NAMES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rotated_surface_code(d):
    checks = [], []
    for i, j in itertools.product(range(-1, d), repeat=2):
        face = np.zeros((d + 2, d + 2), int)
        face[i + 1 : i + 3, j + 1 : j + 3] = 1
        row, kind = face[1:-1, 1:-1].ravel(), (i + j) % 2
        if row.sum() == 4 or (row.sum() == 2 and kind == (i in (-1, d - 1))):
            checks[kind].append(row)
    return CSSCode(*checks)


def with_copies(code, qubits):
    """Each copy repeats its qubit's column of hz, and an X check of weight 2 joins the two."""
    hx, hz = code.hx.toarray(), code.hz.toarray()
    joins = np.hstack([np.eye(code.n)[qubits], np.eye(len(qubits))])
    wider = np.pad(hx, ((0, 0), (0, len(qubits))))
    return CSSCode(np.vstack([wider, joins]), np.hstack([hz, hz[:, qubits]]))


SURFACE = rotated_surface_code(5)
TRIPLED = with_copies(get_code("BB72"), [*range(0, 72, 6)] * 2)


def failures(problem, decoder):
    return evaluate(problem, decoder, max_shots=1500, max_iter=30, workers=1)[0]


@pytest.mark.parametrize("decoder", ["bp", "svns", "rl-svns"])
@pytest.mark.parametrize(
    "problem",
    [
        Problem.bit_flip(SURFACE, 0.02),
        Problem.depolarizing(SURFACE, 0.02),
        Problem.bit_flip(TRIPLED, 0.02),
    ],
    ids=["surface", "pauli", "tripled"],
)
def test_bp_fails_far_less_than_the_plain_algorithm(problem, decoder):
    merged = failures(pickle.loads(pickle.dumps(problem)), decoder)
    plain = failures(problem, f"{decoder}:merge_twins=false")
    assert merged.errors < plain.errors / 2
    assert merged.strong_id != plain.strong_id
    assert merged.errors == failures(problem.merged(keep_columns=True), decoder).errors
    if problem.sides == 1:
        assert merged.errors < 1.5 * failures(problem.merged(), decoder).errors + 10


def test_the_rotated_surface_code_rarely_fails_and_the_plain_run_keeps_its_id():
    problem = Problem.bit_flip(SURFACE, 0.001)
    decoders = ["rl-svns", "rl-svns:merge_twins=false"]
    merged, plain = evaluate(problem, decoders, max_shots=100_000, workers=1)
    assert merged.errors <= 5
    assert (plain.errors, plain.strong_id[:16]) == (810, "9e9ee026c2a69b8c")  # as released


def test_bp_osd_gains_too():
    problem = Problem.bit_flip(TRIPLED, 0.03)
    decoders = ["bp-osd", "bp-osd:merge_twins=false"]
    merged, plain = evaluate(problem, decoders, max_shots=3000, workers=1)
    assert merged.errors < 0.95 * plain.errors


def test_a_problem_without_twins_is_untouched_by_the_option():
    for name in (*CODE_NAMES, "toric2", "toric5"):
        for problem in (Problem.bit_flip(name, 0.05), Problem.depolarizing(name, 0.05)):
            for merge_twins in (True, False):
                decoder = make_decoder("bp", problem, merge_twins=merge_twins)
                assert decoder.problem is problem
                assert "merge_twins" not in decoder.settings
            assert problem.merged(keep_columns=True).digest() == problem.digest()


def test_each_shots_likeliest_twin_flips_for_all():
    problem = Problem.from_matrix([[1, 1, 1]], 0.1)
    priors = [[0, 0.2, 0.2], [0.2, 0.2, 0.3], [0.2, 0.1, 0.2]]
    corrections = make_decoder("bp", problem).decode_batch([[1]] * 3, priors=priors)
    assert corrections.tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_under_pauli_noise_twins_keep_their_other_half():
    code = CSSCode([[1, 1]], [[1, 1]])
    problem = Problem.pauli(code, [0.1, 0.05], [0.02, 0.01], [0.03, 0.2])
    first, second = problem._bp_priors(problem.priors[None])[0]
    x, z = 0.12 * 0.94 + 0.88 * 0.06, 0.05 * 0.79 + 0.95 * 0.21
    assert [*first, *second] == pytest.approx([1 - x, x, 0, 0, 1 - z, 0, z, 0])


@pytest.mark.parametrize("noise", ["bit-flip", "depolarizing"])
def test_the_commands_merge_twins_and_take_the_option(cli, noise):
    mmwrite("hx.mtx", SURFACE.hx)
    mmwrite("hz.mtx", SURFACE.hz)
    source = f"--hx hx.mtx --hz hz.mtx --noise {noise} --error-rate"
    problem = (Problem.bit_flip if noise == "bit-flip" else Problem.depolarizing)(SURFACE, 0.02)
    np.save("s.npy", problem.syndrome(np.eye(problem.h.shape[1])))
    lines = [
        f"train tabular {source} 0.02 --episodes 20 --out t.npz --force",
        f"evaluate {source} 0.01,0.02 --decoder rl-svns --max-shots 1000 --workers 1 --out r.csv",
        f"decode s.npy {source} 0.02 --policy t.npz --out c.npy --force",
    ]
    for line in lines:
        code, _, plain = cli(f"{line} --no-merge-twins")
        assert code == 0, plain
    assert "; 0 did not converge" not in plain
    assert "(--no-merge-twins) to use it" in cli(lines[-1])[2]
    for line in lines:
        code, _, merged = cli(line)
        assert code == 0, merged
    assert "; 0 did not converge" in merged
    assert np.array_equal(problem.syndrome(np.load("c.npy")), np.load("s.npy"))
    *before, low, high = (result.errors for result in read_results("r.csv"))
    assert low + high < sum(before) / 5


@pytest.mark.parametrize("name", ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"])
def test_the_environments_merge_twins_and_take_the_option(name):
    plain = gym.make(name, code=SURFACE, max_iter=5, merge_twins=False)
    merged = gym.make(name, code=SURFACE, max_iter=5)
    solved = [0, 0]
    for index, env in enumerate((plain, merged)):
        for error in np.eye(env.unwrapped.problem.h.shape[1]):
            observation, _ = env.reset(options={"error": error, "error_rate": 0.01})
            ended = False
            while not ended:
                observation, _, *ends, info = env.step(first_remaining(observation))
                ended = any(ends)
            solved[index] += info["is_success"]
    assert solved[0] < solved[1] == len(error)


def test_an_agent_as_a_decoder_merges_twins():
    problem = Problem.bit_flip(SURFACE, 0.02)
    plain = make_decoder(first_remaining, problem, max_iter=3, merge_twins=False)
    merged = make_decoder(first_remaining, problem, max_iter=3)
    syndromes = problem.syndrome(np.eye(25))
    assert [one.decode_detailed(syndromes).converged.sum() for one in (plain, merged)] == [17, 25]


@pytest.mark.parametrize("merge_twins", [False, True])
@pytest.mark.parametrize("recorded", [False, True], ids=["released", "recorded"])
def test_a_table_and_a_checkpoint_name_the_option_that_they_need(merge_twins, recorded, tmp_path):
    def learn(merge_twins):
        env = gym.make("QLDPC-SVNS-v0", code=SURFACE, max_iter=2, merge_twins=merge_twins)
        return TabularQLearner(env, seed=1).learn(5, checkpoint=path)

    path = tmp_path / "table.npz"
    table = learn(merge_twins).table
    if not recorded:
        del table.settings["merge_twins"]
    table.save(path)
    problem = Problem.bit_flip(SURFACE, 0.001)
    decoder = make_decoder("rl-svns", problem, policy=path, merge_twins=merge_twins)
    assert decoder.settings["policy"] == learn(merge_twins).table.digest
    with pytest.raises(ValueError, match=f"pass merge_twins={merge_twins}"):
        make_decoder("rl-svns", problem, policy=path, merge_twins=not merge_twins)
    with pytest.raises(ValueError, match=f"cannot resume .* pass merge_twins={merge_twins}"):
        learn(not merge_twins)


def test_a_table_that_was_not_trained_fits_either_way():
    problem = Problem.bit_flip(SURFACE, 0.001)
    table = QTable(np.zeros((4, 25)), problem)
    for merge_twins in (False, True):
        decoder = make_decoder("rl-svns", problem, policy=table, merge_twins=merge_twins)
        assert decoder.settings["policy"] == table.digest

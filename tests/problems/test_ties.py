"""Repeated columns: the warning, and the option that it names."""

import itertools
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import stim
from samples import first_remaining
from scipy.io import mmwrite

from qldpc_gym import CSSCode, Problem, evaluate, get_code, make_decoder, read_results
from qldpc_gym.codes.catalogue import CODE_NAMES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ADVICE = r"repeated columns .*--merge-twins.*merge_twins=True.*problem\.merged\("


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
def test_bp_warns_of_twins_and_fails_less_once_they_are_merged(problem, decoder):
    with pytest.warns(UserWarning, match=ADVICE):
        before = failures(problem, decoder)
    merged = pickle.loads(pickle.dumps(problem.merged(keep_columns=True)))
    after = failures(merged, decoder)
    assert after.errors < before.errors / 2
    assert after.strong_id != before.strong_id
    assert np.array_equal(merged.sample(50, seed=1)[0], problem.sample(50, seed=1)[0])
    if problem.sides == 1:
        assert after.errors < 1.5 * failures(problem.merged(), decoder).errors + 10


def test_the_warning_points_at_the_caller_and_names_two_twins():
    with pytest.warns(UserWarning, match="3 repeated columns .* such as 1 and 2") as caught:
        make_decoder("bp", Problem.from_matrix([[1, 0, 0, 0], [0, 1, 1, 1]], 0.1))
    assert caught[0].filename == __file__


def test_there_is_no_warning_where_twins_do_no_harm():
    for name in (*CODE_NAMES, "toric2", "toric5"):
        for problem in (Problem.bit_flip(name, 0.05), Problem.depolarizing(name, 0.05)):
            make_decoder("bp", problem)
            assert problem.merged(keep_columns=True).digest() == problem.digest()
    make_decoder("rl-relay", Problem.bit_flip(SURFACE, 0.02))
    make_decoder("bp", Problem.from_matrix([[1, 1, 0, 0]], [0.1, 0.01, 0.1, 0.1]))
    one_pair = Problem.bit_flip(with_copies(get_code("BB72"), [0]), 0.01)
    assert failures(one_pair, "svns").not_converged < 5
    with pytest.warns(UserWarning, match=ADVICE):
        assert failures(one_pair, "bp").not_converged > 15


def test_on_a_circuit_a_stall_matters_only_if_it_hides_an_observable():
    text = "error(0.01) D0 {0}\nerror(0.01) D0 {0}\nerror(0.1) D1 L0"
    make_decoder("bp", Problem.from_dem(stim.DetectorErrorModel(text.format(""))))
    with pytest.warns(UserWarning, match=ADVICE):
        make_decoder("bp", Problem.from_dem(stim.DetectorErrorModel(text.format("L0"))))


def test_each_shots_likeliest_twin_flips_for_all():
    problem = Problem.from_matrix([[1, 1, 1]], 0.1).merged(keep_columns=True)
    priors = [[0, 0.2, 0.2], [0.2, 0.2, 0.3], [0.2, 0.1, 0.2]]
    corrections = make_decoder("bp", problem).decode_batch([[1]] * 3, priors=priors)
    assert corrections.tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_under_pauli_noise_twins_keep_their_other_half():
    code = CSSCode([[1, 1]], [[1, 1]])
    problem = Problem.pauli(code, [0.1, 0.05], [0.02, 0.01], [0.03, 0.2]).merged(keep_columns=True)
    first, second = problem._bp_priors(problem.priors[None])[0]
    x, z = 0.12 * 0.94 + 0.88 * 0.06, 0.05 * 0.79 + 0.95 * 0.21
    assert [*first, *second] == pytest.approx([1 - x, x, 0, 0, 1 - z, 0, z, 0])


@pytest.mark.parametrize("noise", ["bit-flip", "depolarizing"])
def test_the_commands_warn_and_take_the_option(cli, noise):
    mmwrite("hx.mtx", SURFACE.hx)
    mmwrite("hz.mtx", SURFACE.hz)
    source = f"--hx hx.mtx --hz hz.mtx --noise {noise} --error-rate"
    problem = (Problem.bit_flip if noise == "bit-flip" else Problem.depolarizing)(SURFACE, 0.02)
    np.save("s.npy", problem.syndrome(np.eye(problem.h.shape[1])))
    for line in (
        f"train tabular {source} 0.02 --episodes 20 --out t.npz --force",
        f"evaluate {source} 0.01,0.02 --max-shots 1000 --workers 1 --out r.csv",
        f"decode s.npy {source} 0.02 --policy t.npz --out c.npy --force",
    ):
        with warnings.catch_warnings(action="default"):
            (code, _, plain), (merged_code, _, merged) = cli(line), cli(f"{line} --merge-twins")
        assert (code, merged_code) == (0, 0), merged
        assert (plain.count("pass --merge-twins"), merged.count("warning")) == (1, 0), merged
    assert "; 0 did not converge" in merged
    assert np.array_equal(problem.syndrome(np.load("c.npy")), np.load("s.npy"))
    *before, low, high = (result.errors for result in read_results("r.csv"))
    assert low + high < sum(before) / 5


@pytest.mark.parametrize("name", ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"])
def test_the_environments_warn_and_take_the_option(name):
    for make in (gym.make_vec, gym.make):
        with pytest.warns(UserWarning, match=ADVICE):
            plain = make(name, code=SURFACE, max_iter=5)
        merged = make(name, code=SURFACE, max_iter=5, merge_twins=True)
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


def test_an_agent_as_a_decoder_warns_once():
    problem = Problem.bit_flip(SURFACE, 0.02)
    with pytest.warns(UserWarning, match=ADVICE):
        plain = make_decoder(first_remaining, problem, max_iter=3)
    merged = make_decoder(first_remaining, problem.merged(keep_columns=True), max_iter=3)
    syndromes = problem.syndrome(np.eye(25))
    assert [one.decode_detailed(syndromes).converged.sum() for one in (plain, merged)] == [17, 25]

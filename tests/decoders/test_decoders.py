import copy
import pickle

import numpy as np
import pytest
from samples import NAMES, any_decoder, first_remaining, irregular_binary
from scipy import sparse

from agents import FixedOrder
from qldpc_gym import Problem, make_decoder

every_decoder = pytest.mark.parametrize("name", NAMES)
PROBLEM = Problem.bit_flip("BB72", 0.06)
SYNDROMES = PROBLEM.sample(150, seed=1).syndromes


def same(first, second):
    return all(np.array_equal(a, b) for a, b in zip(first, second, strict=True))


@every_decoder
@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_decoders_correct_most_frames_and_say_which_converged(name, build):
    problem = build("BB72", 0.03)
    errors, syndromes = problem.sample(400, seed=2)
    result = make_decoder(name, problem).decode_detailed(syndromes)
    fits = (problem.syndrome(result.corrections) == syndromes).all(axis=1)
    assert np.array_equal(result.converged, fits)
    assert result.corrections.dtype == np.uint8
    assert (fits & ~problem.logical_errors(errors, result.corrections)).mean() > 0.92


@every_decoder
def test_a_result_depends_on_its_syndrome_alone(name):
    decoder = make_decoder(name, PROBLEM, max_iter=5)
    whole = decoder.decode_detailed(SYNDROMES)
    assert same(whole, decoder.decode_detailed(SYNDROMES, threads=2))
    assert same(whole, [field[::-1] for field in decoder.decode_detailed(SYNDROMES[::-1])])
    assert np.array_equal(whole.corrections, [decoder.decode(row) for row in SYNDROMES])


@every_decoder
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_decodes_as_the_original(name, clone):
    decoder = make_decoder(name, PROBLEM, max_iter=5)
    expected = decoder.decode_detailed(SYNDROMES)
    assert same(expected, clone(decoder).decode_detailed(SYNDROMES))


@every_decoder
def test_a_zero_syndrome_takes_no_iteration_and_an_empty_batch_is_empty(name):
    decoder = make_decoder(name, PROBLEM)
    result = decoder.decode_detailed([SYNDROMES[0], [0] * 36])
    assert not result.corrections[1].any()
    assert [field[1] for field in result[1:]] == [True, 0, 1, 0]
    assert decoder.decode_batch([]).shape == (0, 72)
    assert decoder.decode_detailed(np.zeros((0, 36)), threads=2).converged.shape == (0,)


@every_decoder
def test_an_impossible_syndrome_does_not_converge(name):
    result = any_decoder(name, Problem.from_matrix([[1, 1], [1, 1]])).decode_detailed([1, 0])
    assert not result.converged[0]
    if name in ("bp", "svns", "svns-shuffled", "rl-svns"):
        assert result.iterations[0] == 100


@every_decoder
def test_empty_and_repeated_rows_and_columns_work(name):
    h = [[1, 1, 0, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 1, 0, 1]]
    decoder = any_decoder(name, Problem.from_matrix(h, [0.2, 0.01, 0.1, 0.1, 0.1]))
    assert decoder.decode([1, 1, 0, 1, 1]).tolist() == [1, 0, 1, 0, 0]
    assert not decoder.decode_detailed([0, 0, 1, 0, 0]).converged[0]


@every_decoder
def test_certain_priors_are_obeyed(name):
    problem = Problem.from_matrix([[1, 1, 1, 0], [0, 0, 1, 1]], [0, 1, 0.5, 1e-12])
    assert any_decoder(name, problem).decode([0, 1]).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda s: s.astype(bool),
        lambda s: s.astype(np.int64),
        lambda s: s.astype(float),
        lambda s: np.repeat(s, 2)[::2],
        lambda s: s[None],
        lambda s: s[:, None],
        lambda s: np.broadcast_to(s, s.shape),
        sparse.csr_matrix,
    ],
)
def test_any_form_of_a_syndrome_decodes_alike(convert):
    decoder = make_decoder("rl-svns", PROBLEM)
    assert np.array_equal(decoder.decode(convert(SYNDROMES[3])), decoder.decode(SYNDROMES[3]))


@pytest.mark.parametrize("value", [2, -1, 0.5, np.nan])
def test_a_bad_syndrome_entry_is_named(value):
    decoder = make_decoder("bp", PROBLEM)
    syndrome = [0] * 5 + [value] + [0] * 30
    with pytest.raises(ValueError, match=f"position 5 is {value}.*% 2"):
        decoder.decode(syndrome)
    with pytest.raises(ValueError, match=f"row 1, position 5 is {value}"):
        decoder.decode_batch([[0] * 36, syndrome])


@pytest.mark.parametrize("length", [0, 35, 72])
def test_a_syndrome_of_the_wrong_length_names_both(length):
    with pytest.raises(ValueError, match=f"length {length}, but this problem needs 36"):
        make_decoder("bp", PROBLEM).decode(np.zeros(length))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("magic", {}, "unknown decoder 'magic'; choose from bp"),
        ("bp", {"policy": None}, "bp has no option 'policy'"),
        ("bp", {"max_iter": 0}, "max_iter must be"),
        ("bp", {"max_llr": 100}, "max_llr must be"),
        ("svns", {"order": [0, 1]}, "order must hold each"),
        ("svns", {"order": [72, *range(1, 72)]}, "order must hold each"),
    ],
)
def test_bad_options_are_refused(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        make_decoder(name, PROBLEM, **options)


def test_osd_order_is_capped_at_n_minus_rank():
    problem = Problem.bit_flip("Steane", 0.05)
    decoder = make_decoder("bp-osd", problem, osd_order=10)
    assert decoder.decode_detailed(problem.syndrome(np.eye(7))).converged.all()
    assert decoder._workspaces[0][0].osd_order == 4


@pytest.mark.parametrize("name", ["bp", "rl-svns"])
@pytest.mark.parametrize("degree", [40, 70])
def test_a_node_of_high_degree_is_decoded(name, degree):
    problem = Problem.from_matrix(np.column_stack([np.ones(degree), np.eye(degree)]), 0.05)
    assert make_decoder(name, problem).decode(np.ones(degree)).tolist() == [1] + [0] * degree


@pytest.mark.parametrize("agent", [first_remaining, FixedOrder(range(26))])
def test_an_agent_decodes_as_the_compiled_decoder_with_its_order(agent):
    problem = irregular_binary(1)
    syndromes = np.vstack([problem.sample(40, seed=1).syndromes, np.zeros(16)])
    compiled = make_decoder("svns", problem, order=range(26), max_iter=4)
    played = make_decoder(agent, problem, max_iter=4)
    assert same(played.decode_detailed(syndromes), compiled.decode_detailed(syndromes))


@pytest.mark.parametrize("action", [-1, 72, 1.5, None, [1, 2]])
def test_an_agents_bad_action_is_refused(action):
    with pytest.raises(ValueError, match="must return an integer from 0 to 71"):
        make_decoder(lambda _: action, PROBLEM).decode(SYNDROMES[0])

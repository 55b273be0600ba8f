"""Whole decodings against the paper's plain loops."""

import ldpc
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import plain_decode
from samples import irregular_binary, irregular_pauli, random_table, uneven

from qldpc_gym import Problem, QTable, make_decoder

BUILDERS = [irregular_binary, irregular_pauli, lambda seed: irregular_binary(seed, 9)]
few = settings(max_examples=6)
seeds = st.integers(0, 2**31)


def assert_same_decodings(decoder, syndromes, **plain):
    result = decoder.decode_detailed(syndromes)
    for shot, syndrome in enumerate(syndromes):
        ours = tuple(field[shot].tolist() for field in result)
        assert ours == plain_decode(
            decoder.problem, syndrome, decoder.settings["max_iter"], **plain
        )
    return result


def full_scan(table):
    def choose(bp, remaining):
        states = bp.states()
        return max(remaining, key=lambda node: table.values[states[node], node])

    return choose


@pytest.mark.parametrize("build", BUILDERS)
@few
@given(seed=seeds, levels=st.sampled_from([1, 1e6]))
def test_fast_selection_equals_a_full_argmax_scan(build, seed, levels):
    problem = build(seed)
    table = QTable(np.round(random_table(problem, seed).values * levels), problem)  # with ties
    decoder = make_decoder("rl-svns", problem, policy=table, max_iter=4, merge_twins=False)
    assert_same_decodings(decoder, problem.sample(6, seed=seed).syndromes, choose=full_scan(table))


@pytest.mark.parametrize("build", BUILDERS)
@few
@given(seed=seeds)
def test_fixed_order_in_lanes_equals_the_plain_loop(build, seed):
    problem = build(seed)
    order = np.random.default_rng(seed).permutation(problem.n).tolist()
    decoder = make_decoder("svns", problem, order=order, max_iter=4, merge_twins=False)
    syndromes = problem.sample(11, seed=seed).syndromes
    assert_same_decodings(decoder, syndromes, choose=lambda _, left: min(left, key=order.index))


@pytest.mark.parametrize("build", [*BUILDERS, lambda seed: uneven("BB72", 2, seed)])
@few
@given(seed=seeds)
def test_flooding_in_lanes_equals_the_plain_loop(build, seed):
    problem = build(seed)
    decoder = make_decoder("bp", problem, max_iter=5, merge_twins=False)
    assert_same_decodings(decoder, problem.sample(19, seed=seed).syndromes)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("name", ["bpgd", "rl-svns-gd"])
def test_decimation_equals_the_plain_loop(name, sides):
    problem = uneven("BB72", sides)
    options = {} if name == "bpgd" else {"policy": random_table(problem)}
    decoder = make_decoder(name, problem, max_iter=1, **options)
    syndromes = problem.sample(40, seed=3).syndromes
    # Long decodings are chaotic: rounding alone would part them.
    short = syndromes[decoder.decode_detailed(syndromes).rounds < 9][:10]
    choose = full_scan(options["policy"]) if options else None
    assert assert_same_decodings(decoder, short, choose=choose, decimate=True).rounds.max() >= 3


@pytest.mark.parametrize("iterations", [1, 2, 3, 5])
def test_flooding_agrees_with_ldpc_for_the_first_iterations(iterations):
    problem = uneven("BB144", 1)
    syndromes = problem.sample(100, seed=1).syndromes
    peer = ldpc.BpDecoder(
        problem.h,
        error_channel=problem.flip_chances.tolist(),
        max_iter=iterations,
        bp_method="product_sum",
        schedule="parallel",
    )
    ours = make_decoder("bp", problem, max_iter=iterations).decode_batch(syndromes)
    assert np.array_equal(ours, [peer.decode(syndrome) for syndrome in syndromes])


@pytest.mark.parametrize(
    ("name", "rate", "paper"),
    [("rl-svns", 0.04, 2.8), ("rl-svns", 0.05, 3.82), ("rl-svns", 0.06, 6.1), ("bp", 0.05, 24.01)],
)
def test_mean_iterations_match_table_1_of_the_paper(name, rate, paper):
    problem = Problem.bit_flip("B1", rate)
    result = make_decoder(name, problem).decode_detailed(problem.sample(10_000, seed=1).syndromes)
    assert result.iterations.mean() == pytest.approx(paper, rel=0.05)


def test_shuffling_follows_its_seed_and_stalls_less_than_a_fixed_order():
    problem = Problem.bit_flip("BB144", 0.05)
    syndromes = problem.sample(3000, seed=1).syndromes
    fixed, shuffled, reseeded = (
        make_decoder(name, problem, seed=seed).decode_detailed(syndromes)
        for name, seed in [("svns", 0), ("svns-shuffled", 0), ("svns-shuffled", 1)]
    )
    assert (shuffled.updates != reseeded.updates).mean() > 0.9
    assert shuffled.converged.sum() > fixed.converged.sum()
    assert np.median(shuffled.iterations) == np.median(fixed.iterations)

"""The benchmark's part on skipping, scorers and priors for each shot."""

from functools import partial
from pathlib import Path

import numpy as np

from qldpc_gym import Problem, generalized_hypergraph_product, make_decoder
from qldpc_gym._checks import MissingExtraError
from reports.peers import ldpc_bp
from reports.timing import SEED, Ratios, race, timed

B1 = Problem.bit_flip("B1", 0.04)
ERRORS = 9


def ten_times_b1(error_rate: float) -> Problem:
    """B1's construction over a ring ten times as large."""
    column = [[27], [54], [0], [], [], [], []]
    blocks = [[column[(r - c) % 7] for c in range(7)] for r in range(7)]
    return Problem.bit_flip(generalized_hypergraph_product(630, blocks, [0, 1, 6]), error_rate)


def schedules(scale: float, circuit: Path | None) -> Ratios:
    for part in (_skipping, _against_ldpc, _length, _rule, _network, _priors):
        yield from part(max(int(4000 * scale), 20))


def _skipping(shots: int) -> Ratios:
    for rate in (0.01, 0.02):
        problem = B1.with_error_rate(rate)
        syndromes = problem.sample(shots, seed=SEED).syndromes
        skipping, plain, fixed = (
            partial(make_decoder(name, problem, **options).decode_detailed, syndromes)
            for name, options in [("rl-svns", {"skip": True}), ("rl-svns", {}), ("svns", {})]
        )
        share = skipping().updates.sum() / plain().updates.sum()
        case = f"B1, p = {rate}"
        yield (
            f"Updates of `rl-svns` with `skip`, as a share of those without: {case}",
            f"{share:.3f}",
        )
        yield (
            f"Its time as a share of that of `svns`: {case}",
            _format_share(race(skipping, fixed), shots),
        )


def _against_ldpc(shots: int) -> Ratios:
    syndromes = B1.sample(shots // 4, seed=SEED).syndromes
    peers = {"sum-product": "product_sum", "min-sum": "minimum_sum"}
    ours, *theirs = race(
        partial(make_decoder("rl-svns", B1, skip=True).decode_batch, syndromes),
        *(partial(ldpc_bp(B1, method, "serial"), syndromes) for method in peers.values()),
    )
    for rule, seconds in zip(peers, theirs, strict=True):
        measure = f"`rl-svns` with `skip` against ldpc serial {rule}: B1, p = 0.04"
        yield measure, f"{seconds / ours:.1f}x"


def _length(shots: int) -> Ratios:
    """A zero syndrome takes just the time to read it and to write the answer."""
    generator = np.random.default_rng(SEED)
    runs = []
    for problem in (B1.with_error_rate(0.01), ten_times_b1(0.01)):
        errors = np.zeros((shots // 4, problem.n), np.uint8)
        for error in errors:
            error[generator.choice(problem.n, ERRORS, replace=False)] = 1
        decoder = make_decoder("rl-svns", problem, policy="shared", skip=True)
        syndromes = problem.syndrome(errors)
        runs += [partial(decoder.decode_batch, given) for given in (syndromes, 0 * syndromes)]
    short, short_idle, long, long_idle = race(*runs, passes=40)
    ratios = f"{(long - long_idle) / (short - short_idle):.2f}x; {long / short:.2f}x"
    measure = f"Time with `skip` for {ERRORS} errors on 8,820 qubits against 882"
    yield f"{measure}: less a zero syndrome's; whole", ratios


def _rule(shots: int) -> Ratios:
    syndromes = B1.sample(shots, seed=SEED).syndromes
    rule = make_decoder("rl-svns", B1, policy=lambda unsatisfied: unsatisfied)
    runs = (partial(one.decode_batch, syndromes) for one in (rule, make_decoder("rl-svns", B1)))
    yield (
        "Time of a compiled rule that counts, over that of the table: B1",
        _format_share(race(*runs), shots),
    )


def _network(shots: int) -> Ratios:
    measure = "A DQN with beliefs, compiled against torch, and the frames decoded alike: B1"
    try:
        from agents import deep
    except MissingExtraError:
        yield measure, "needs the deep extra"
        return
    import torch

    torch.set_num_threads(1)
    settings = deep.DeepSettings("dqn", 10 * shots, 1, ("beliefs", "belief_change"))
    model = deep.train(Problem.bit_flip("BB144", 0.04), settings, progress=False)
    syndromes = B1.sample(max(shots // 125, 1), seed=SEED).syndromes
    played = make_decoder(deep.ScorerAgent(model), B1, max_iter=10)
    compiled = make_decoder("rl-svns", B1, policy=deep.export_scorer(model), max_iter=10)
    slow, theirs = timed(partial(played.decode_detailed, syndromes))
    (fast,) = race(partial(compiled.decode_batch, syndromes))
    alike = (compiled.decode_detailed(syndromes).updates == theirs.updates).sum()
    frames = len(syndromes)
    yield measure, f"{slow / fast:.0f}x ({1e3 * fast / frames:.1f} ms); {alike} of {frames}"


def _priors(shots: int) -> Ratios:
    syndromes = B1.sample(shots, seed=SEED).syndromes
    same = np.full((shots, B1.n), 0.04)
    different = same * np.random.default_rng(SEED).uniform(0.99, 1.01, same.shape)
    for name in ("rl-svns", "svns"):
        decode = partial(make_decoder(name, B1).decode_batch, syndromes)
        usual, *given = race(*(partial(decode, priors=rows) for rows in (None, same, different)))
        ratios = "; ".join(f"{seconds / usual:.2f}x" for seconds in given)
        yield f"Time of `{name}` with priors for each shot on B1: equal rows; all different", ratios


def _format_share(seconds: list[float], shots: int) -> str:
    ours, theirs = seconds
    return f"{ours / theirs:.2f} ({1e6 * ours / shots:.1f} µs)"

import itertools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qldpc_gym import (
    CSSCode,
    Problem,
    QTable,
    bivariate_bicycle,
    get_code,
    make_decoder,
    read_results,
)
from qldpc_gym.evaluation.scoring.stored import StoredTask, play
from qldpc_gym.evaluation.scoring.tasks import DATA, TASKS

torch = pytest.importorskip("torch")

from agents.deep import GraphAgent, GraphSettings, train_graph  # noqa: E402
from agents.deep.graph.check import check_gap, failed_frames  # noqa: E402
from agents.deep.graph.episodes import hard_errors  # noqa: E402
from agents.deep.graph.labels import LabelLearner, nearest_labels, stabilizers_of  # noqa: E402
from agents.deep.graph.network import CHANNELS, Inputs, Memory  # noqa: E402
from agents.deep.graph.tanner import SparseMap, TannerGraph  # noqa: E402
from agents.deep.graph.weights import SHIPPED, new_network  # noqa: E402

CPU = torch.device("cpu")
BB72 = Problem.bit_flip("BB72", 0.04)
seeds = st.integers(0, 2**32)


def steps(count, **settings):
    return GraphSettings(None, count, **{"batch_columns": 500} | settings)


def first_observations(problem, errors):
    envs = gym.make_vec(
        "QLDPC-SVNS-v0",
        len(errors),
        problem=problem,
        actions="guides",
        features=GraphAgent.features,
    )
    return envs.reset(options={"error": errors})[0]


def prepared(problem):
    agent = GraphAgent()
    agent.prepare(problem)
    return agent


@given(seeds)
def test_a_sparse_map_and_its_gradient_are_those_of_the_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(5, 7)) * (rng.random((5, 7)) < 0.3)
    values = torch.tensor(rng.normal(size=(7, 2, 3)), dtype=torch.float32, requires_grad=True)
    results = (
        SparseMap(matrix, CPU)(values),
        torch.tensordot(torch.tensor(matrix).float(), values, 1),
    )
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(r.sin().sum(), values) for r in results))


@given(seeds)
def test_a_checks_replies_are_its_marginals_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    h = rng.random((4, 6)) < 0.5
    graph = TannerGraph(Problem.from_matrix(h), CPU)
    llrs, syndrome = rng.normal(0, 2, 6) * (rng.random(6) < 0.9), rng.integers(2, size=4)
    signs = 1 - 2 * graph.tensor(syndrome[None, graph.check_order])
    replies, _ = graph.sum_product(graph.columns_to_edges(graph.tensor(llrs[None])), signs)
    expected = []
    for check in graph.check_order:
        for column in np.flatnonzero(h[check]):
            others = llrs[h[check] & (np.arange(6) != column)]
            chances = np.full(2, 1e-30)
            for flips in itertools.product((0, 1), repeat=len(others)):
                chances[(sum(flips) + syndrome[check]) % 2] += np.exp(-others @ flips)
            expected.append(np.clip(np.log(chances[0] / chances[1]), -13.8, 13.8))
    assert replies.flatten().numpy() == pytest.approx(np.array(expected), abs=0.03)


@given(seeds)
def test_a_partners_evidence_is_that_of_the_four_paulis(seed):
    rng = np.random.default_rng(seed)
    px, py, pz = rng.uniform(0.001, 0.2, (3, 7))
    problem = Problem.pauli("Steane", px, py, pz)
    graph, incoming = TannerGraph(problem, CPU), rng.normal(0, 3, 14)
    on_x, on_z = np.exp(-incoming.reshape(2, 7))
    none = 1 - px - py - pz
    odds = np.r_[(none + pz * on_z) / (px + py * on_z), (none + px * on_x) / (pz + py * on_x)]
    priors = np.log(1 / problem.flip_chances - 1)
    found = graph.partner_evidence(graph.tensor(incoming[None])).flatten().numpy()
    assert found + priors == pytest.approx(np.log(odds), abs=1e-4)


def test_the_guess_does_not_depend_on_the_order_of_rows_and_columns():
    rng, network = np.random.default_rng(1), GraphAgent().network
    h = rng.random((20, 40)) < 0.12
    error, noise = rng.random(40) < 0.08, torch.randn(40, 1, CHANNELS)
    guesses = []
    for rows, columns in [
        (np.arange(20), np.arange(40)),
        (rng.permutation(20), rng.permutation(40)),
    ]:
        problem = Problem.from_matrix(h[rows][:, columns], 0.05)._with_merging(False)
        graph = TannerGraph(problem, CPU)
        inputs = Inputs.read(graph, first_observations(problem, error[None, columns]), [0])
        rounds, _ = network(graph, inputs, Memory.empty(graph, 1), noise[columns])
        guesses.append(rounds[-1][np.argsort(columns)])
    assert guesses[0].std() > 0.5
    torch.testing.assert_close(*guesses, atol=0.01, rtol=0.01)


def test_the_free_channels_differ_by_their_noise_where_no_weight_reads_it():
    errors, _ = BB72.with_error_rate(0.2).sample(1, seed=1)  # on an easy one, all beliefs saturate
    graph = TannerGraph(BB72, CPU)
    inputs = Inputs.read(graph, first_observations(BB72, errors), [0])
    noise = torch.randn(72, 1, CHANNELS, generator=torch.Generator().manual_seed(1))
    _, memory = new_network(0)(graph, inputs, Memory.empty(graph, 1), noise)
    differences = (memory.shifts - memory.shifts[..., :1]).abs().amax(dim=(0, 1))
    assert (differences > 0.01).tolist() == [False] * 4 + [True] * 8


@pytest.mark.parametrize("noise", [Problem.bit_flip, Problem.depolarizing])
def test_the_shipped_agent_beats_the_rule_on_a_shuffled_code_that_it_never_saw(noise):
    code = bivariate_bicycle(9, 6, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])
    order = np.random.default_rng(1).permutation(code.n)
    problem = noise(CSSCode(code.hx[::-1, order], code.hz[:, order]), 0.05)
    problem = problem.with_error_rate(0.05 * problem.sides)
    agent, rule, ceiling = (failed.sum() for failed in check_gap(GraphAgent(), problem, 1, 0))
    assert ceiling < rule - 15
    assert agent < (rule + ceiling) / 2


def test_the_stored_baseline_is_that_of_the_shipped_weights():
    stored = StoredTask.load(DATA / "depolarizing-v1.npz")
    decoder = make_decoder(GraphAgent(), TASKS["depolarizing-v1"].build(), max_iter=10)
    found, _ = play(decoder, stored.weights[:100], "")
    same = found.updates == stored.baselines["Graph agent"].updates[:100]
    assert same.mean() > 0.9  # rounding differs between processors


def test_the_agent_runs_no_decoder_and_a_row_does_not_depend_on_the_others(monkeypatch):
    errors, _ = BB72.with_error_rate(0.06).sample(6, seed=1)
    observations = first_observations(BB72, errors)
    monkeypatch.setattr("qldpc_gym.Decoder.__init__", None)
    agent = prepared(BB72)
    together = agent(observations)
    assert (together.shape, together.dtype) == ((6, 72), np.float32)
    for row in range(6):  # with no call of reset_rows, a new syndrome begins a frame
        alone = agent({name: values[row] for name, values in observations.items()})
        assert alone == pytest.approx(together[row], abs=0.02)


def test_the_agent_keeps_its_state_until_a_row_begins_again():
    errors = np.array([np.arange(288) == 5, np.random.default_rng(1).random(288) < 0.3])
    problem = Problem.bit_flip("BB288", 0.05)
    observations = first_observations(problem, errors)
    agent = prepared(problem)
    agent.reset_rows(np.array([True, True]), np.array([1, 2]))
    first, second = agent(observations), agent(observations)
    assert np.array_equal(first[0] > 0, errors[0])
    assert np.array_equal(first[0], second[0])
    assert not np.array_equal(problem.syndrome(first[1] > 0), observations["syndrome"][1])
    assert np.abs(first[1] - second[1]).max() > 0.1
    copy = pickle.loads(pickle.dumps(agent))
    assert np.array_equal(copy(observations), agent(observations))
    agent.reset_rows(np.array([True, True]), np.array([1, 2]))
    assert np.array_equal(agent(observations), first)


@pytest.mark.parametrize("prior", [0, 1e-12, 0.5, 0.9, 1])
def test_empty_rows_and_columns_and_extreme_priors_give_finite_guides(prior):
    h = [[1, 1, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 1, 0, 0], [1, 1, 1, 1, 0], [1, 1, 1, 1, 0]]
    problem = Problem.from_matrix(h, prior)
    guides = prepared(problem)(first_observations(problem, np.eye(5)))
    assert (np.abs(guides) <= 1).all()


def test_an_agent_that_is_not_ready_says_what_it_needs():
    observations = first_observations(BB72, np.eye(72)[:2])
    with pytest.raises(ValueError, match="prepare"):
        GraphAgent()(observations)
    with pytest.raises(ValueError, match="not of the problem"):
        prepared(Problem.bit_flip("Steane", 0.1))(observations)
    with pytest.raises(ValueError, match="features="):
        prepared(BB72)({"syndrome": observations["syndrome"]})


def header(**entries):
    text = json.dumps({"kind": "qldpc-gym graph network", "version": 1} | entries)
    return np.frombuffer(text.encode(), np.uint8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"trust": None}, "damaged graph network: it lacks trust"),
        ({"trust": np.float32([np.nan])}, "trust has a value that is not finite"),
        ({"trust": np.float32([1, 2])}, r"trust must be floats of shape \(1,\)"),
        ({"trust": np.array([print], object)}, "weights.npz"),
        ({"header": None}, "not a graph network"),
        ({"header": header(version=2)}, "format 2.*upgrade"),
        ({"header": header(kind="qldpc-gym Q-table")}, "Q-table, but a graph network is needed"),
        ({"large": np.zeros(10**7)}, "limit"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(change, cause, tmp_path):
    arrays = {name: a for name, a in (dict(np.load(SHIPPED)) | change).items() if a is not None}
    np.savez_compressed(tmp_path / "weights.npz", **arrays)
    with pytest.raises(ValueError, match=cause):
        GraphAgent(tmp_path / "weights.npz")


def test_saved_weights_open_as_the_same_agent(tmp_path):
    agent = GraphAgent()
    shipped = agent.fingerprint
    agent.network.trust.data += 0.125
    agent.save(tmp_path / "own")
    assert GraphAgent(tmp_path / "own").fingerprint == agent.fingerprint != shipped
    with pytest.raises(ValueError, match="graph network"):
        QTable.load(tmp_path / "own")


@given(seeds, st.sampled_from([Problem.bit_flip, Problem.depolarizing]))
def test_a_label_is_a_right_answer_and_is_nearer_to_the_guess(seed, noise):
    problem = noise("BB72", 0.05)
    errors, syndromes = problem.sample(4, seed=seed)
    rng, stabilizers = np.random.default_rng(seed), stabilizers_of(problem)
    moved = errors ^ stabilizers[rng.integers(stabilizers.shape[0], size=4)].toarray()
    assert np.array_equal(nearest_labels(errors, 2.0 * moved - 1, stabilizers), moved)
    labels = nearest_labels(errors, rng.normal(size=errors.shape), stabilizers)
    assert np.array_equal(problem.syndrome(labels), syndromes)
    assert not problem.logical_errors(errors, labels).any()


def test_training_meets_more_frames_that_the_rule_fails():
    rule = make_decoder("rl-svns", BB72, policy="fraction", max_iter=10)
    hard = np.array([*itertools.islice(hard_errors(BB72, np.random.default_rng(1)), 500)])
    usual = failed_frames(rule, *BB72.sample(500, seed=1)).mean()
    assert failed_frames(rule, hard, BB72.syndrome(hard)).mean() > 3 * usual


@pytest.mark.parametrize("method", ["labels", "reward"])
def test_a_short_run_learns_to_guess_light_errors(method):
    errors = np.eye(72, dtype=np.uint8)[:8] | np.eye(72, dtype=np.uint8)[40:48]
    observations = first_observations(BB72, errors)
    agent = train_graph(BB72, steps(60, method=method, learning_rate=0.005, batch_columns=1000))
    agent.prepare(BB72)
    assert np.array_equal(agent(observations) > 0, errors)


def test_the_reward_method_sees_only_syndromes(monkeypatch):
    """A logical error on every frame changes each label and each verdict, and no syndrome."""
    plain = [train_graph(BB72, steps(4, method=method)) for method in ("reward", "labels")]
    logical = get_code("BB72").lx[0].toarray()[0]
    monkeypatch.setattr(
        "agents.deep.graph.episodes.hard_errors",
        lambda *arguments: (error ^ logical for error in hard_errors(*arguments)),
    )
    assert train_graph(BB72, steps(4, method="reward")).fingerprint == plain[0].fingerprint
    assert train_graph(BB72, steps(4)).fingerprint != plain[1].fingerprint


def test_the_seed_decides_a_run_on_any_problems_and_the_start_is_not_changed():
    problems = [Problem.depolarizing("Steane", 0.1), Problem.from_matrix(BB72.h, 0.03)]
    start, state = GraphAgent(), torch.get_rng_state()
    runs = [train_graph(problems, steps(6, seed=seed), start=start) for seed in (1, 1, 2)]
    assert runs[0].fingerprint == runs[1].fingerprint != runs[2].fingerprint
    assert start.fingerprint == GraphAgent().fingerprint
    assert runs[0].network.trust.item() == pytest.approx(start.network.trust.item(), abs=0.01)
    assert torch.equal(state, torch.get_rng_state())


def spoil_losses(monkeypatch, after, spoil):
    """Returns a list that gains the weight `trust` of each step."""
    next_loss, seen = LabelLearner.next_loss, []

    def spoiled(learner, network):
        seen.append(network.trust.item())
        if len(seen) > after:
            spoil(network)
        return next_loss(learner, network)

    monkeypatch.setattr(LabelLearner, "next_loss", spoiled)
    return seen


def test_a_loss_that_is_not_finite_keeps_the_last_good_weights_and_the_old_output(
    cli, tmp_path, monkeypatch
):
    seen = spoil_losses(monkeypatch, 5, lambda network: network.trust.data.fill_(np.nan))
    (tmp_path / "own.npz").write_text("old")
    code, _, err = cli("train graph --code Steane --out own.npz --force")
    assert code == 1
    assert "step 6 the loss or its gradient is no longer finite" in err
    assert (tmp_path / "own.npz").read_text() == "old"
    assert GraphAgent(tmp_path / "own.npz.checkpoint").network.trust.item() == seen[4] != 0


def test_an_interrupted_run_resumes_and_prints_the_gap(cli, tmp_path, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    def interrupt(network):
        if len(seen) == 4:
            raise KeyboardInterrupt

    seen = spoil_losses(monkeypatch, 0, interrupt)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("agents.deep.graph.check._MOST_FRAMES", 200)
    for name in ("hx", "hz"):
        np.savetxt(tmp_path / name, getattr(BB72.code, name).toarray(), "%d")
    line = "train graph --code Steane --hx hx --hz hz --steps 7 --start shipped --out own.npz"
    assert cli(line)[0] == 130
    assert "its seed is 0, not 5" in cli(f"{line} --seed 5")[2]
    code, out, err = cli(line)
    assert (code, len(seen), seen[4]) == (0, 8, seen[3])
    assert "resuming" in err
    assert not (tmp_path / "own.npz.checkpoint").exists()
    logs = EventAccumulator(str(tmp_path / "own.npz.logs")).Reload()
    assert [event.step for event in logs.Scalars("train/loss")] == [7]

    decoders = "--agent agents.deep:GraphAgent:path=own.npz --decoder rl-svns:policy=fraction"
    options = "--code BB72 --error-rate 0.04 --max-iter 10 --max-shots 200 --seed 0 --workers 1"
    assert cli(f"evaluate {decoders} {options} --out r.csv")[0] == 0
    counts = {"Graph" in row.decoder: row.errors for row in read_results(tmp_path / "r.csv")}
    assert (
        f"200 fresh frames the agent fails {counts[True]}, the fraction rule {counts[False]}"
        in (out.splitlines()[-1])
    )


def test_a_budget_in_seconds_ends_the_run(monkeypatch):
    seen = spoil_losses(monkeypatch, 0, lambda network: None)
    monkeypatch.setattr("agents.deep.graph.training.monotonic", lambda: 10.0 * len(seen))
    agent = train_graph(BB72, GraphSettings(25, batch_columns=1))
    assert len(seen) == 3
    assert agent.network.trust != new_network(0).trust


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--code BB72 --max-seconds 0", "max_seconds must be positive"),
        ("--code BB72 --max-seconds nan", "max_seconds must be positive"),
        ("--code BB72 --steps 0", "steps must be"),
        ("--code BB72 --error-rate 0", "nothing to learn"),
        ("--code BB72 --start missing.npz", "missing.npz"),
        ("--code BB72 --device abacus", "cannot train on abacus"),
        (f"--hx {SHIPPED}", "one --hz for each --hx"),
        ("", "give --code"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(options, cause, cli, tmp_path):
    code, _, err = cli(f"train graph {options} --out own.npz")
    assert code
    assert cause in err
    assert not list(tmp_path.iterdir())

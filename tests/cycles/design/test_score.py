"""The score against stim's error model of the same cycle."""

from itertools import combinations

import numpy as np
import pytest
from reports.cycle_codes import shuffled, surface_by_hand

from qldpc_gym import Problem, SyndromeCycle, get_code, memory_circuit
from qldpc_gym.cycles.cycle import cycle_from_steps, reference_steps
from qldpc_gym.cycles.design.faults import Side
from qldpc_gym.cycles.design.hooks import hook_prices
from qldpc_gym.cycles.design.score import Scorer
from qldpc_gym.cycles.design.symmetry import find_groups, has_symmetry, trivial_group
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.envs.cycle.draft import Draft


def random_cycle(code, seed):
    draft, rng = Draft(Gates(code)), np.random.default_rng(seed)
    while not draft.is_done:
        draft.place(int(rng.choice(np.flatnonzero(draft.mask)[:3])))
    return cycle_from_steps(draft.gates, draft.steps)


def stims_errors(cycle, basis, rounds, p):
    """The chance of each set of (check, round), with the observables, in one basis's detectors."""
    circuit = memory_circuit(cycle.code, p, rounds, basis, cycle=cycle)
    whole, z_checks = Problem.from_circuit(circuit), cycle.code.hz.shape[0]
    places = {
        row: (int(check) - z_checks * (basis == "x"), int(time))
        for row, (check, time) in circuit.get_detector_coordinates().items()
        if (check < z_checks) == (basis == "z")
    }
    side = Problem.from_matrix(
        whole.h[list(places)], whole.flip_chances, whole.observables
    ).merged()
    names = list(places.values())
    return [
        (frozenset(names[row] for row in checks.indices), frozenset(flips.indices), chance)
        for checks, flips, chance in zip(
            side.h.T.tocsr(), side.observables.T.tocsr(), side.flip_chances, strict=True
        )
    ]


def score_of(cycle, effort=1, group=None, seed=0):
    gates = Gates(cycle.code)
    scorer = Scorer(gates, 0.002, group or trivial_group(gates))
    return scorer(cycle._steps, cycle.depth, np.random.default_rng(seed), effort)


@pytest.mark.parametrize("basis", ["z", "x"])
@pytest.mark.parametrize(("name", "seed"), [("colour5", 1), ("colour5", 2), ("surface5", 3)])
def test_the_faults_of_a_round_are_those_that_stim_finds(name, seed, basis):
    cycle = random_cycle(shuffled(name).code, seed)
    gates = Gates(cycle.code)
    model = Side(gates, basis, np.arange(gates.count)).round(cycle._steps, cycle.depth)
    faults = [({(c, 0), (c, 1)}, chance) for c, chance in enumerate(model.misread)]
    for fault, moment in zip(*model.chance.nonzero(), strict=True):
        pairs = zip(model.checks[fault], model.history[fault, moment], strict=True)
        # A detector fires where a check's history changes.
        fired = {(c, time) for c, h in pairs for time in (0, 1) if (h ^ h << 1) >> time & 1}
        faults.append((fired, model.chance[fault, moment]))
    ours, theirs = {}, {}
    for fired, chance in faults:
        start = min((time for _, time in fired), default=0)
        key = frozenset((check, time - start + 2) for check, time in fired)
        ours[key] = ours.get(key, 0) + chance
    for fired, _, chance in stims_errors(cycle, basis, 5, 1e-5):
        if min(time for _, time in fired) == 2:
            theirs[fired] = theirs.get(fired, 0) + chance / 1e-5
    assert ours == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("basis", ["z", "x"])
def test_the_score_is_the_sum_over_stims_logical_errors(basis):
    """By brute force, for errors of up to three faults that start in one round."""
    code = get_code("Steane")
    cycle = random_cycle(code, 5)
    cycle = SyndromeCycle(code, cycle.x_steps, cycle.z_steps, int(cycle._steps.max()) + 3)
    p, total, fewest = 1e-6, 0, 9
    errors = [one for one in stims_errors(cycle, basis, 6, p) if one[0]]
    errors = [one for one in errors if 2 <= min(time for _, time in one[0]) <= 3]
    for size in (2, 3):
        for chosen in combinations(errors, size):
            fired, flips = frozenset(), frozenset()
            for one in chosen:
                fired, flips = fired ^ one[0], flips ^ one[1]
            if flips and not fired and min(time for one in chosen for _, time in one[0]) == 2:
                total += np.prod([one[2] for one in chosen]) ** 0.5
                fewest = min(fewest, size)
    gates = Gates(code)
    scorer = Scorer(gates, p, trivial_group(gates))
    found = getattr(scorer(cycle._steps, cycle.depth, np.random.default_rng(0), 8), basis)
    assert found.distance == fewest
    assert np.exp(found.log_score) == pytest.approx(total, rel=0.03)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_distance_bound_is_stims_on_a_surface_code(seed):
    cycle = random_cycle(shuffled("surface7").code, seed)
    for basis, found in zip("zx", score_of(cycle), strict=True):
        circuit = memory_circuit(cycle.code, 0.002, 3, basis, cycle=cycle)
        assert found.distance == len(circuit.shortest_graphlike_error()) < 7


def test_symmetry_is_found_in_shuffled_matrices_and_leaves_the_score_alone():
    code, published = shuffled("BB72")
    gates = Gates(code)
    groups = find_groups(gates, np.random.default_rng(0))
    edges = set(zip(gates.qubit, code.n + gates.check, strict=True))
    for group in groups[::5]:
        assert (group.images[1:] != group.images[0]).all()
        assert {(group.images[-1][a], group.images[-1][b]) for a, b in edges} == edges
        assert set(np.bincount(group.gate_class)) == {len(group.images)}
    shifts = next(group for group in groups if has_symmetry(group, published._steps))
    assert len(shifts.images) == 36
    tied, plain = score_of(published, 2, shifts), score_of(published, 30)
    assert tied.log == pytest.approx(plain.log, abs=0.15)
    assert (tied.z.distance, tied.x.distance) == (6, 6)


def test_a_logical_operator_of_more_than_a_machine_word_of_checks_is_found():
    gates = Gates(get_code("toric9"))
    score = score_of(cycle_from_steps(gates, *reference_steps(gates)))
    assert (score.z.distance, score.x.distance) == (9, 9)


def test_the_costliest_hook_of_each_plaquette_lies_along_the_logical_operator():
    cycle = surface_by_hand(5)
    gates, score = Gates(cycle.code), score_of(cycle)
    side = Side(gates, "z", np.arange(gates.count))
    hooks = hook_prices(side, score.z, np.arange(12), score.log)
    for check in np.flatnonzero(side.weights == 4):
        worst = np.argmax(hooks.price * (hooks.check == check))
        covered = side.spreading[check][hooks.pattern[worst] >> np.arange(4) & 1 == 1]
        assert np.ptp(gates.qubit[covered]) == 5  # one qubit is below the other
        assert not hooks.is_present[worst]

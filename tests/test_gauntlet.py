"""The quick part of the gauntlet, and that each of its rules catches a decoder that breaks it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from qldpc_gym import Problem, make_decoder


@pytest.fixture(autouse=True)
def peers():
    for peer in ("pymatching", "ldpc"):
        pytest.importorskip(peer)


@pytest.mark.parametrize(
    "rule", ["singles", "planted", "matching", "osd", "falling", "linear", "uneven", "light"]
)
def test_the_default_decoder_keeps_each_rule(rule, capsys):
    if rule == "uneven":
        pytest.importorskip("tesseract_decoder")
    from gauntlet import main

    main(["--quick", f"{rule}:"], standalone_mode=False)
    *cases, total = capsys.readouterr().out.splitlines()
    assert {line.split()[0] for line in cases} == {"ok"}
    assert total.startswith(f"0 of {len(cases)} cases")


def test_plain_belief_propagation_breaches_and_the_command_fails(capsys):
    from gauntlet import main

    with pytest.raises(SystemExit, match="1"):
        main(["--quick", "--decoder", "bp", "matching: bit_flips('toric25'"], standalone_mode=False)
    assert capsys.readouterr().out.startswith("BREACH")


class Spoiled:
    """`rl-relay`, with one field of its predictions changed."""

    def __init__(self, field, spoil, problem):
        self.field, self.spoil, self.decoder = field, spoil, make_decoder("rl-relay", problem)
        self.decode_batch = self.decoder.decode_batch

    def predict(self, events, priors=None):
        prediction = self.decoder.predict(events, priors=priors)
        spoiled = self.spoil(getattr(prediction, self.field), events)
        return replace(prediction, **{self.field: spoiled})


def wrong_from(count, observables, events):
    return observables ^ (events.sum(axis=1, keepdims=True) >= count)


def wrong_every(step, observables, events):
    return observables ^ (np.arange(len(events))[:, None] % step == 0)


@pytest.mark.parametrize(
    ("name", "field", "spoil"),
    [
        ("singles: depolarizing('Steane'", "observables", partial(wrong_from, 6)),
        ("planted: bit_flips('BB144'", "observables", partial(wrong_from, 12)),
        (
            "matching: stim_memory('surface_code:rotated_memory_z', 3",
            "observables",
            partial(wrong_every, 50),
        ),
        ("light: bit_flips('BB144'", "observables", partial(wrong_from, 13)),
        ("osd: bit_flips('BB144'", "observables", partial(wrong_every, 5)),
        ("falling: bit_flips(repetition", "observables", partial(wrong_every, 10)),
        (
            "linear: surface_memory(5, 5, 20,",
            "updates",
            lambda work, events: work * events.shape[1],
        ),
        ("uneven: erasures(depolarizing(rotated_code(7", "confidence", lambda odds, _: odds + 4),
        ("uneven: erasures(depolarizing(rotated_code(7", "confidence", lambda odds, _: odds - 5),
        ("uneven: soft(depolarizing(rotated_code(7", "observables", partial(wrong_every, 3)),
        ("singles: depolarizing('Steane'", "converged", lambda fit, _: np.append(fit[1:], False)),
    ],
)
def test_a_rule_catches_a_decoder_that_breaks_it_alone(name, field, spoil):
    from reports.gauntlet.cases import CASES
    from reports.gauntlet.contender import Contender

    (case,) = (case for case in CASES if case.name.startswith(name))
    assert case.run(Contender(partial(Spoiled, field, lambda same, _: same), case.quick)).kept
    assert not case.run(Contender(partial(Spoiled, field, spoil), case.quick)).kept


def test_a_decoders_word_that_it_converged_is_checked():
    from reports.gauntlet.contender import Contender

    problem = Problem.bit_flip("Steane", 0.1)
    liar = Spoiled("converged", lambda fit, _: fit, problem)
    liar.decode_batch = lambda events, priors: np.zeros((len(events), 7), np.uint8)
    contender = Contender(lambda _: liar)
    contender.predict(problem, np.eye(3, dtype=np.uint8))
    assert contender.unconverged == 3


@pytest.mark.parametrize(("code", "distance"), [("toric9", 9), ("BB144", 12)])
def test_a_shortest_logical_error_is_silent_and_flips_an_observable(code, distance):
    from reports.gauntlet.logicals import shortest_logical

    problem = Problem.bit_flip(code, 0.01)
    error = np.isin(np.arange(problem.n), shortest_logical(problem, distance))
    assert error.sum() == distance
    assert not problem.syndrome(error).any()
    assert problem.predict_observables(error).any()


def test_a_logical_path_comes_in_order_and_a_wrong_distance_is_refused():
    from reports.gauntlet.logicals import shortest_logical

    problem = Problem.bit_flip("toric9", 0.01)
    path = problem.h[:, shortest_logical(problem, 9)].toarray()
    assert (path[:, 1:] & path[:, :-1]).any(axis=0).all()
    with pytest.raises(ValueError, match="distance of 10"):
        shortest_logical(problem, 10)

"""A mistyped name gets an error with the nearest right one, and with none if none is near."""

import gymnasium as gym
import pytest

from qldpc_gym import Problem, evaluate, get_code, make_decoder

PROBLEM = Problem.bit_flip("Steane", 0.1)


@pytest.mark.parametrize(
    ("call", "kind", "meant"),
    [
        (lambda: gym.make("QLDPC-SVSN-v0"), gym.error.NameNotFound, "QLDPC-SVNS"),
        (lambda: gym.make("QLDPC-SVNS-v0", eror_rate=0.1), TypeError, "error_rate"),
        (lambda: gym.make("QLDPC-Relay-v0", render_mod="ansi"), TypeError, "render_mode"),
        (lambda: gym.make_vec("QLDPC-Stop-v0", 2, efort=0.1), TypeError, "effort"),
        (lambda: gym.make("QLDPC-SVNS-v0", noise="depolarising"), ValueError, "depolarizing"),
        (lambda: evaluate(PROBLEM, max_shot=5), TypeError, "max_shots"),
        (lambda: get_code("bb14"), ValueError, "BB144"),
        (lambda: get_code("torc7"), ValueError, "toric7"),
        (lambda: make_decoder("rl_svns", PROBLEM), ValueError, "rl-svns"),
        (lambda: make_decoder("bp", PROBLEM, max_iters=3), ValueError, "max_iter"),
        (lambda: make_decoder("rl-svns", PROBLEM, policy="shard"), FileNotFoundError, "shared"),
        (lambda: make_decoder("rl-relay", PROBLEM, stop_policy="vote"), FileNotFoundError, "votes"),
        (
            lambda: make_decoder("rl-relay", PROBLEM, leg_policy="randm"),
            FileNotFoundError,
            "random",
        ),
    ],
)
def test_in_python(call, kind, meant):
    with pytest.raises(kind, match=f"Did you mean:? [`']{meant}[`']"):
        call()


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ("train tabluar", "tabular"),
        ("evaluate --code BB72 --noise depolarising", "depolarizing"),
        ("evaluate --code BB72 --eror-rate 0.1", "--error-rate"),
    ],
)
def test_in_a_command(cli, command, meant):
    code, _, err = cli(command)
    assert code != 0
    assert meant in err.partition("you mean")[2] or meant in err.partition("Possible")[2]


def test_nothing_is_offered_where_nothing_is_near():
    with pytest.raises(ValueError, match="unknown") as error:
        make_decoder("magic", PROBLEM)
    assert "Did you mean" not in str(error.value)

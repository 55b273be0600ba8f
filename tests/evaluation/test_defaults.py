"""What is measured when no decoder is named."""

import pytest
from samples import random_table

from qldpc_gym import Problem, estimate_error_rate, evaluate, read_estimates, read_results

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")


def test_a_larger_toric_code_fails_less_often():
    problems = [Problem.bit_flip(f"toric{distance}", 0.02) for distance in (5, 9, 13)]
    small, *larger = evaluate(problems, max_shots=5000, workers=1)
    assert 0 < small.errors < 20
    assert [result.errors for result in larger] == [0, 0]


def test_the_functions_take_rl_relay_unless_they_are_given_a_schedule():
    problem = Problem.bit_flip("Steane", 0.01)
    run = {"max_shots": 200, "workers": 1}
    assert estimate_error_rate(problem, **run).decoder == "rl-relay"
    assert evaluate(problem, max_iter=5, **run)[0].decoder == "rl-relay"
    assert evaluate(problem, policy="fraction", **run)[0].decoder == "rl-svns"


@pytest.mark.parametrize(
    ("command", "read"), [("evaluate", read_results), ("estimate", read_estimates)]
)
def test_the_commands_take_rl_relay_unless_they_are_given_a_table(cli, command, read):
    table = random_table(Problem.bit_flip("Steane", 0.01))
    table.save("table.npz")
    line = f"{command} --code Steane --error-rate 0.01 --max-shots 200 --workers 1 --out kept"
    cli(line)
    cli(f"{line} --policy table.npz")
    plain, led = read("kept")
    assert plain.decoder == "rl-relay"
    assert (led.decoder, led.metadata["policy"]) == ("rl-svns", table.digest)

import re

import pytest

from qldpc_gym import Result, format_results


def printed(errors, shots):
    table = format_results([Result("bp", "id", {}, shots, errors)])
    return re.search(r"(\S+) \((\S+e\S+), (\S+)\)", table).groups()


def test_an_interval_gets_the_digits_that_it_needs_and_no_more():
    assert printed(31_380, 200_000) == ("1.57e-01", "1.55e-01", "1.59e-01")
    assert printed(10, 1000) == ("1.00e-02", "4.8e-03", "1.8e-02")
    assert printed(1000, 1000) == ("1.00e+00", "9.96e-01", "1.00e+00")


@pytest.mark.parametrize("shots", [7, 2000, 10**6, 10**11])
def test_a_printed_rate_lies_inside_its_printed_interval(shots):
    for errors in (1, shots // 7, shots // 2, shots - 1):
        rate, low, high = map(float, printed(errors, shots))
        assert low < rate < high
        assert rate == pytest.approx(errors / shots, rel=0.005)

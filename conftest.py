"""Skips a docstring's example if it needs an optional extra that is not installed."""

import doctest

import pytest

from qldpc_gym._checks import MissingExtraError


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except doctest.UnexpectedException as failure:
        if isinstance(failure.exc_info[1], MissingExtraError):
            pytest.skip(str(failure.exc_info[1]))
        raise

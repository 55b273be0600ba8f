"""Settings for the tests and for the examples in docstrings."""

import doctest
import gc
import os

import pytest

# The tests run in several processes already, and idle threads of BLAS or torch spin on their cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Numba makes millions of objects, and the usual threshold has them traversed again and again.
gc.set_threshold(100_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip an example that needs an optional extra that is not installed."""
    from qldpc_gym._checks import MissingExtraError

    try:
        return (yield)
    except doctest.UnexpectedException as failure:
        if isinstance(failure.exc_info[1], MissingExtraError):
            pytest.skip(str(failure.exc_info[1]))
        raise

"""Problems in which a check has both columns of one qubit, as in the XY surface code."""

import gymnasium as gym
import numpy as np
import pytest
from samples import first_remaining

from qldpc_gym import Problem, get_code, make_decoder


def with_y_checks(code):
    """Each Z of a check or of a logical operator becomes a Y."""

    def rotated(x_rows, z_rows):
        x_rows, z_rows = x_rows.toarray(), z_rows.toarray()
        return np.block([[0 * x_rows, x_rows], [z_rows, z_rows]])

    priors = Problem.depolarizing(code, 0.01).priors
    logicals = rotated(code.lx, code.lz)
    return Problem(
        rotated(code.hx, code.hz), priors, noise="pauli", name="xy", observables=logicals
    )


XY = with_y_checks(get_code("toric5"))


@pytest.mark.parametrize("name", ["rl-svns", "rl-svns-gd", "bp-osd", first_remaining])
def test_a_decoder_that_cannot_handle_them_refuses(name):
    with pytest.raises(ValueError, match="both columns of one qubit"):
        make_decoder(name, XY)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_environment_refuses_them(make):
    with pytest.raises(ValueError, match="both columns of one qubit"):
        make("QLDPC-QSVNS-v0", problem=XY)


@pytest.mark.parametrize("name", ["bp", "rl-relay"])
def test_the_decoders_that_the_refusal_names_correct_every_single_error(name):
    errors = np.vstack([np.eye(2 * XY.n), np.hstack([np.eye(XY.n)] * 2)])
    result = make_decoder(name, XY).decode_detailed(XY.syndrome(errors))
    assert result.converged.all()
    assert not XY.logical_errors(errors, result.corrections).any()

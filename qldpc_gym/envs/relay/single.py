"""The relay environment."""

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.envs.common import ArrayEnv
from qldpc_gym.envs.relay.copies import RelayConfig, RelayCopies
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.search.chains.policy import FEATURES


class RelayEnv(ArrayEnv[Array]):
    """The search of `rl-relay`, one leg a step: `QLDPC-Relay-v0`.

    A step is the next leg of one of the search's eight chains, which take turns, so an episode is
    exactly what the decoder does with the agent. A node is a qubit under bit flips, a qubit's x or
    z half under Pauli noise, and a distinct column of one side on a circuit.

    ## Actions

    `Box(-1, 1, (2 * nodes,))`: for each node in turn, its memory strength and the offset to its
    prior, in units of 6 bits. All zeros is plain BP. A value outside the box is clipped.

    ## Observations

    `Box(-1, 1, (nodes, 16))`: the features named in `features`, from the chain's last leg.
    Nothing in it reveals the true error.

    ## Rewards

    Minus `leg_cost` for each leg of a chain, plus 1 at the end for a solution in the right logical
    class.

    ## Episode end

    The search ends when enough solutions agree, or when its legs are used up. It is terminated if
    it has a solution by then, and else truncated. The last info has `converged`, `logical_error`
    and `is_success`.

    ## Arguments

    - `code`, `problem`, `noise`, `rounds`, `basis`, `error_rate`: what is played, as in `SVNSEnv`.
    - `frames`: `"hard"` draws frames until one leg of plain BP fails to solve one; or `"all"`.
    - `effort`: as in `rl-relay`. The default, 0.1, allows each chain 100 legs.
    - `chains`: 8 makes one step of the eight turns, with their observations stacked.
    - `leg_cost`: 0.0005.
    - `render_mode`: `"ansi"` or `"rgb_array"`.

    `reset` takes the options `error` or `syndrome`, and `error_rate` or `priors`.

    >>> import gymnasium as gym
    >>> env = gym.make("QLDPC-Relay-v0", code="BB144", error_rate=0.06)
    >>> observation, info = env.reset(seed=1)
    >>> observation.shape, info["hard"]
    ((144, 16), True)
    >>> env.step(np.zeros(288))[1]
    -0.0005
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012
    features = FEATURES
    copies: RelayCopies
    _config_type, _copies_type = RelayConfig, RelayCopies

    @property
    def true_error(self) -> Bits:
        """Whether the error flips each node: the label for a supervised learner."""
        return np.asarray(self.copies.true_errors()[0])

    @property
    def correction(self) -> Bits:
        """The answer, as the problem's columns, once the episode has ended."""
        return np.array(self.copies.corrections[0])

    @property
    def edge_index(self) -> Array:
        """The graph of the nodes, of shape (2, edges): each edge's node, then its check."""
        return self.copies.edge_index

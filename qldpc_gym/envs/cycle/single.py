"""The cycle environment."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cycles.cycle import SyndromeCycle
from qldpc_gym.envs.cycle.batch import CycleBatch, CycleConfig
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import SingleEnv


class CycleEnv(SingleEnv[Array, np.int64]):
    """Choose the step in which each CNOT of a syndrome cycle runs: `QLDPC-Cycle-v0`.

    An episode goes once through the code's gates, which `gates` lists. An action is the step of the
    present gate, and `action_masks()` gives the allowed ones. The episode ends in a valid
    `SyndromeCycle`, which `cycle` then holds. Its return rises as that cycle's score falls.

    The rules, the observation and the info are in the manual: `docs/cycles.md`.

    ## Arguments

    - `code`: a `CSSCode`, or a name from the catalogue (`"toric3"`).
    - `error_rate`: the `p` of `memory_circuit`, from 1e-6 to 0.05 (0.002).
    - `invalid_action`: `"nearest"` replaces a masked action by the nearest allowed step, or the
      earlier of two (the default). `"raise"` raises `ValueError`.
    - `render_mode`: `"ansi"`, `"rgb_array"` or None. Both modes show the timetable so far.

    A value that is not valid raises `ValueError`, as does a code that `design_cycle` would refuse.

    Example:
        >>> import gymnasium as gym
        >>> env, done = gym.make("QLDPC-Cycle-v0", code="Steane").unwrapped, False
        >>> observation, info = env.reset(seed=1)
        >>> while not done:
        ...     observation, reward, done, _, info = env.step(env.action_masks().argmax())
        >>> env.cycle.depth == info["depth"]
        True
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 8}  # noqa: RUF012
    batch: CycleBatch
    _config_type = CycleConfig
    _batch_type = CycleBatch

    def action_masks(self) -> Array:
        """The steps that the present gate may take, as booleans with at least one true."""
        return np.asarray(self.batch.masks()[0])

    @property
    def cycle(self) -> SyndromeCycle | None:
        """The cycle of the last episode that terminated, also after a reset; None before any."""
        return self.batch.cycle(0)

    @property
    def gates(self) -> list[tuple[str, int, int]]:
        """The gates in the order of play: `"z"` or `"x"`, the row of that matrix, and the qubit."""
        code = self.batch.gates.code
        return [
            (kind, row, qubit)
            for kind, matrix in (("z", code.hz), ("x", code.hx))
            for row, qubit in np.transpose(matrix.nonzero()).tolist()
        ]

"""The cycle environment."""

import numpy as np

from qldpc_gym.circuits.syndrome import SyndromeCycle
from qldpc_gym.envs.cycle.copies import CycleBatch, CycleConfig
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import SingleEnv
from qldpc_gym.jit.compile import Array


class CycleEnv(SingleEnv[Array, np.int64]):
    """Choose the step in which each CNOT of a syndrome cycle runs: `QLDPC-Cycle-v0`.

    An episode goes once through the code's gates, which `gates` lists: those of the Z checks, and
    then those of the X checks. It ends in a valid `SyndromeCycle`, which `cycle` then holds. A good
    cycle is shallow, and orders each check's gates so that a fault on its ancilla does little harm.

    ## Action Space

    `Discrete(T)`: the step of the present gate. T follows from the code's row and column weights,
    and is 10 for a surface code. `action_masks()` gives the steps that are free on the gate's qubit
    and ancilla, and from which the cycle can be finished. The Z gates keep to the early steps.

    ## Observation Space

    `Box(0, 1, (3 T + 2 G,), float32)`, for a code of G gates:

    | Length | Content |
    |---|---|
    | T | The action mask. |
    | T | 1 for each step in which the present check has a gate. |
    | T | 1 for each step in which the present qubit has a gate. |
    | G | 1 for the present gate. |
    | G | For each gate, `(step + 1) / T`, or 0 if it has none yet. |

    ## Rewards

    The return is `log(gain) - lateness`. `gain` is the generic cycle's score over this cycle's, by
    the score of `design_cycle`, which follows the logical error rate. On a bicycle code that has a
    published cycle, that one is the reference. `lateness` is the mean number of steps by which a
    gate runs after the early steps, and is 0 for the best known cycles. Each step is paid an
    estimate of what its choice gains, and the last reward makes the sum exact.

    ## Episode End

    An episode terminates when the last gate has its step.

    ## Information

    - `invalid_action`: whether the action was masked, and was replaced.
    - `depth`, `gain`: those of the finished cycle. They are zero until the last step.
    - `z_distance`, `x_distance`: upper bounds on its circuit's distance, also zero until then.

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
        """Say which steps the present gate may take, as `MaskablePPO` expects.

        Returns:
            Booleans of shape (T,), of which at least one is true.
        """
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

"""The native vector version of the relay environment: one compiled call runs every copy's leg."""

from typing import Any

from gymnasium.vector import AutoresetMode

from qldpc_gym._checks import whole_number
from qldpc_gym.envs.native import Entries, Info, NativeVectorEnv, drawn_as
from qldpc_gym.envs.relay.copies import RelayConfig, RelayCopies
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.policy import FEATURES


class RelayVectorEnv(NativeVectorEnv):
    """What `gym.make_vec` builds. It behaves as `SyncVectorEnv` over `RelayEnv` does.

    It takes the arguments of `RelayEnv` and of `gym.make`, and `autoreset_mode`.

    >>> import gymnasium as gym
    >>> gym.make_vec("QLDPC-Relay-v0", num_envs=4).reset(seed=1)[0].shape
    (4, 144, 16)
    """

    features = FEATURES

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        config, count = RelayConfig(**arguments), whole_number("num_envs", num_envs, 1)
        self.copies = RelayCopies(config, count, drawn_as(render_mode))
        self.problem = self.copies.problem
        super().__init__(
            count,
            self.copies.observation_space,
            self.copies.action_space,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
            constant_info=config.constant_info,
            render_mode=render_mode,
        )

    @property
    def true_error(self) -> Array:
        """That of `RelayEnv`, for each copy."""
        return self.copies.true_errors()

    @property
    def edge_index(self) -> Array:
        return self.copies.edge_index

    def _start(self, copies: Array, seeds: Array, options: Info) -> None:
        self.copies.start(copies, seeds, options)

    def _advance(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        return self.copies.step(actions, running)

    def _observe(self, copies: int | slice) -> Any:
        return self.copies.observe(copies)

    def _entries(self) -> Entries:
        return self.copies.entries()

    def _draw(self, copy: int) -> Any:
        return self.copies.render(copy)

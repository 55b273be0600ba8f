"""The dynamics of the cycle environment, for any number of copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qldpc_gym._checks import from_text, one_of
from qldpc_gym._types import Array
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.cycles.cycle import SyndromeCycle, cycle_from_steps, reference_steps
from qldpc_gym.cycles.design.score import Scorer, as_design_rate, check_designable
from qldpc_gym.cycles.design.symmetry import trivial_group
from qldpc_gym.cycles.drawing import timetable_picture, timetable_text
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.envs.batch import Batch, Entries
from qldpc_gym.envs.config import Config
from qldpc_gym.envs.cycle.advances import Advances
from qldpc_gym.envs.cycle.draft import Draft

_VERDICT = {"depth": np.int64, "z_distance": np.int64, "x_distance": np.int64, "gain": np.float64}
_REFERENCE_DRAWS = 8


@dataclass(frozen=True, kw_only=True)
class CycleConfig(Config):
    code: Any = "toric3"
    error_rate: float = 0.002
    invalid_action: str = "nearest"


class CycleBatch(Batch):
    """No frame is decoded here, so it has a code in place of a problem."""

    def __init__(self, config: CycleConfig, count: int, render_mode: str | None) -> None:
        super().__init__(config, count, render_mode)
        rule = one_of("invalid_action", config.invalid_action, ("nearest", "raise"))
        self._strict = rule == "raise"
        rate = as_design_rate(from_text(config.error_rate))
        self.gates = gates = Gates(as_code(config.code))
        check_designable(gates)
        self._scorer = Scorer(gates, rate, trivial_group(gates))
        rng = np.random.default_rng(0)
        references = [self._scorer(*reference_steps(gates), rng) for _ in range(_REFERENCE_DRAWS)]
        self._log_reference = float(np.mean([score.log for score in references]))
        self._advances = Advances(self._scorer, references[0], rate)
        self.drafts = [Draft(gates) for _ in range(count)]
        self.span = self.drafts[0].span
        self.action_space = spaces.Discrete(self.span)
        self.observation_space = spaces.Box(0, 1, (2 * gates.count + 3 * self.span,), np.float32)
        self._rngs = [rng] * count
        self._paid = np.zeros(count)
        self._finished: list[Array | None] = [None] * count
        self._infos = np.zeros(count, [("invalid_action", bool), *_VERDICT.items()])

    def _start(self, copies: Array, seeds: Array, options: dict[str, Any]) -> None:
        if options:
            raise ValueError(f"QLDPC-Cycle-v0 has no reset options, got {', '.join(options)}")
        for copy, seed in zip(copies.tolist(), seeds.tolist(), strict=True):
            self.drafts[copy] = Draft(self.gates)
            self._paid[copy] = 0
            self._infos[copy] = 0
            if seed >= 0:
                self._rngs[copy] = np.random.default_rng(seed)

    def step(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        wanted = self._checked(actions, running)
        rewards = np.zeros(self.count)
        ended = np.zeros(self.count, bool)
        for copy in np.flatnonzero(running).tolist():
            draft = self.drafts[copy]
            allowed = np.flatnonzero(draft.mask)
            step = int(allowed[np.abs(allowed - wanted[copy]).argmin()])
            self._infos["invalid_action"][copy] = step != wanted[copy]
            rewards[copy] = self._advances.reward(draft, step)
            draft.place(step)
            if draft.is_done:
                rewards[copy] = self._log_gain(copy) - self._paid[copy]
                ended[copy] = True
            self._paid[copy] += rewards[copy]
            # The depth follows the latest gate alone. While many are late, no one of them changes
            # it, and a learner would get no signal if this charge were paid back.
            rewards[copy] -= max(step + 1 - draft.early, 0) / self.gates.count
        return rewards, ended, np.zeros(self.count, bool)

    def observe(self, copies: int | slice) -> Array:
        if isinstance(copies, slice):
            return np.stack([self.observe(copy) for copy in range(self.count)[copies]])
        draft = self.drafts[copies]
        by_step = np.zeros((3, self.span))
        by_step[0] = draft.mask
        by_step[1, draft.taken] = 1
        by_step[2, draft.busy] = 1
        present = np.arange(self.gates.count) == draft.gate
        parts = by_step.ravel(), present, (draft.steps + 1) / self.span
        return np.concatenate(parts, dtype=np.float32)

    def entries(self, copies: int | slice, stepped: Any) -> Entries:
        infos = self._infos[copies]
        return {key: (infos[key].copy(), None) for key in ("invalid_action", *_VERDICT)}

    def masks(self) -> Array:
        """A finished copy allows every action, as samplers need one and it is not used."""
        return np.array([draft.mask | draft.is_done for draft in self.drafts])

    def cycle(self, copy: int) -> SyndromeCycle | None:
        """That of the copy's last whole episode."""
        steps = self._finished[copy]
        return None if steps is None else cycle_from_steps(self.gates, steps)

    def _draw_state(self, copy: int, mode: str) -> Any:
        draft = self.drafts[copy]
        state = f"depth {self._infos['depth'][copy]}"
        if not draft.is_done:
            state = f"next gate {self.gates.name(draft.gate)}"
        shown = self.gates, draft.steps, f"{self.gates.code.name}, {state}", self.span
        if mode == "ansi":
            return timetable_text(*shown)
        return np.array(timetable_picture(*shown))

    def _checked(self, actions: Any, running: Array) -> Array:
        given = np.asarray(actions)
        if given.shape != (self.count,) or given.dtype.kind not in "iu":
            raise ValueError(f"expected one whole number for each environment, got {actions!r}")
        for copy in np.flatnonzero(running).tolist():
            draft = self.drafts[copy]
            step = int(given[copy])
            if not 0 <= step < self.span:
                raise ValueError(f"an action must be from 0 to {self.span - 1}, got {step}")
            if self._strict and not draft.mask[step]:
                raise ValueError(
                    f"the gate {self.gates.name(draft.gate)} cannot run in step {step}; "
                    f"the mask allows {np.flatnonzero(draft.mask).tolist()}"
                )
        return given.astype(np.int64)

    def _log_gain(self, copy: int) -> float:
        self._finished[copy] = steps = self.drafts[copy].steps
        depth = self.gates.least_depth(steps)
        score = self._scorer(steps, depth, self._rngs[copy])
        log_gain = self._log_reference - score.log
        verdict = depth, score.z.distance, score.x.distance, np.exp(log_gain)
        for key, value in zip(_VERDICT, verdict, strict=True):
            self._infos[key][copy] = value
        return log_gain

"""Recorded searches, on which any stop policy can be scored without searching again.

What the search does next does not depend on who asked it to. So a search is recorded past the point
where a policy would stop, and ended by chance, with the rest weighted to make up for it.
A row's verdict is from before the walk that would follow its acceptance.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qldpc_gym import Problem, StopPolicy
from qldpc_gym._types import Array
from qldpc_gym.policies.network import Dense, evaluate_all
from qldpc_gym.policies.observations import COUNT
from qldpc_gym.relay.draws import Drawn, Draws, FrameSource
from qldpc_gym.relay.policies.stop import shipped_confidence
from qldpc_gym.relay.search.advance import ACCEPT, SEARCH_ON
from qldpc_gym.relay.searcher import FIRST_COPY
from qldpc_gym.relay.solver import OUTSIDE, Solver

_Row = tuple[Array, int, float, bool, float]

_LEAST_CHANCE = 1 / 40
_CLASS_GAP = StopPolicy.features.index("class_gap")
_BATCH_BYTES = 2**22
_FEWEST_FRAMES = 16
_PYTHON_WORK, _PRIORS_WORK = 2000, 30_000
"""What it costs to record a choice, and to draw new priors."""
_MOST_STEPS = 22
"""About 500 legs."""
_SURE_STEPS = 5
_LATE_CHANCE = 0.75
"""Steps grow by a third, so each then costs about as much in all."""

FAR_BELOW, FAR_CHANCE = -2.5, 0.25
"""A right answer with so little urge is seldom searched on."""


class Searches(NamedTuple):
    """One row for each choice, those of a region in order; and three sums over all frames."""

    stop_features: Array
    step: Array
    """The choices before it in its region."""
    weight: Array
    wrong: Array
    work: Array
    """Since the choice before."""
    sums: Array
    """The frames drawn, their wrong first answers, and the work for all first answers."""

    @classmethod
    def joined(cls, parts: Iterable["Searches"]) -> "Searches":
        *rows, sums = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, rows), np.sum(sums, axis=0)])

    def repeated(self, times: float) -> "Searches":
        """As if each frame had been drawn so many times."""
        return self._replace(weight=times * self.weight, sums=times * self.sums)

    @property
    def goes_on(self) -> Array:
        """Whether the next row is the same region, one step later."""
        return np.append(self.step[1:] > 0, False)[: len(self.step)]

    def mended(self, rows: Array, smoothed: bool) -> Array:
        """The failures saved by the steps that led to these rows.

        Half of all changes of class are between equals, and are luck that a policy would chase.
        `smoothed` counts each change at its mean worth, which was fitted to its gap.
        """
        mended = self.wrong[rows - 1].astype(float) - self.wrong[rows]
        if not smoothed:
            return np.asarray(mended)
        gap = -4 * np.log(np.maximum((1 - self.stop_features[rows, _CLASS_GAP]) / 2, 1e-9))
        return np.asarray(np.abs(mended) * np.tanh(np.maximum(gap - 0.3, 0) / 3.7))

    def outlook(self, actions: Array, *, smoothed: bool = False) -> tuple[Array, Array]:
        """The weighted failures saved and work spent by searching on, and then by `actions`."""
        saved, spent = np.zeros((2, len(self.step)))
        for step in range(self.step.max(initial=0), 0, -1):
            rows = np.flatnonzero(self.step == step)
            mended = self.mended(rows, smoothed)
            saved[rows - 1] = self.weight[rows] * mended + actions[rows] * saved[rows]
            spent[rows - 1] = self.weight[rows] * self.work[rows] + actions[rows] * spent[rows]
        return saved, spent

    def score(self, actions: Array) -> tuple[float, float]:
        """The failures and the work, over all frames, of a policy that takes these actions."""
        saved, spent = (
            values[(self.step == 0) & actions].sum() for values in self.outlook(actions)
        )
        return max(self.sums[1] - saved, 0.0), self.sums[2] + spent

    def reach(self, urges: Array) -> Array:
        """How much each row matters to policies that are not far from one with these urges."""
        reach = np.ones(len(self.step))
        for step in range(1, self.step.max(initial=0) + 1):
            rows = np.flatnonzero(self.step == step)
            reach[rows] = reach[rows - 1] * np.where(urges[rows - 1] > FAR_BELOW, 1, FAR_CHANCE)
        return reach

    def cut(self, urges: Array) -> "Searches":
        """Without the rows far past where a guide with these urges stops.

        There, wrong answers were followed and right ones nearly never. The weights make up for that
        on average, but a network fits the few rows that it has, and takes a long search for wrong.
        """
        kept = self.reach(urges) >= FAR_CHANCE**2
        return Searches._make([*(field[kept] for field in self[:-1]), self.sums])


class Guides(NamedTuple):
    """The networks that say which frames are worth recording, and how far."""

    stop: StopPolicy
    confidence: StopPolicy


def record(
    solver: Solver,
    source: FrameSource | Callable[[np.random.Generator], Problem],
    seed: int,
    work: float,
    guides: Guides | None = None,
) -> Searches:
    """Draw frames of `source` and search them until this much work is spent.

    A function as `source` draws new priors for each few frames, and the search is told of them.
    The guides are the shipped networks by default.
    """
    stop, confidence = guides or (StopPolicy.shipped(), shipped_confidence())
    draws = Draws(solver, solver.new_workspace(OUTSIDE), confidence)
    rows, columns, guide = list[_Row](), solver.problem.h.shape[1], stop.compiled()
    sums, risk, count, generator = np.zeros(3), 0.0, _FEWEST_FRAMES, np.random.default_rng(seed)
    most = _FEWEST_FRAMES if callable(source) else max(_BATCH_BYTES // columns, _FEWEST_FRAMES)
    while work > 0:
        if callable(source):
            solver.use(draws.workspace, own := source(generator))
        batch = draws.draw(own if callable(source) else source, count, seed, int(sums[0]))
        first_work = batch.answers.records["work"] + _frame_work(solver, batch.syndromes)
        sums += count, batch.wrong.sum(), first_work.sum()
        risk += batch.risk.sum()
        weights = batch.weights(sums[0] / (1.5 * (risk + sums[1]) + 1e-9), _LEAST_CHANCE, generator)
        spent = first_work.sum() + count * columns / 50 + callable(source) * _PRIORS_WORK
        for index in np.flatnonzero(weights).tolist():
            own_rows, done = _follow(draws, guide, batch, index, weights[index], generator)
            rows += _with_one_region_blamed(own_rows, draws.confidence)
            spent += done + _PYTHON_WORK * len(own_rows)
        rows += _without_choice(batch)
        work -= spent
        count = int(np.clip(min(work / spent * count, 2 * count), _FEWEST_FRAMES, most))
    stop_features, *others = zip(*rows, strict=True) if rows else [()] * 5
    kinds = np.int64, float, bool, float
    fields = (np.array(values, kind) for values, kind in zip(others, kinds, strict=True))
    return Searches._make([np.array(stop_features, np.float32).reshape(-1, COUNT), *fields, sums])


def _without_choice(batch: Drawn) -> list[_Row]:
    """Frames with no events, or with erasures alone. Their confidence is learned too."""
    ended = np.flatnonzero(batch.answers.records["waiting"] == 0)
    outcomes = np.column_stack([batch.answers.stop_features[ended], batch.wrong[ended]])
    keys = outcomes @ np.sqrt(np.arange(COUNT + 1) + np.pi)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    rows = zip(outcomes[first], counts, strict=True)
    return [(row[:-1], 0, count, bool(row[-1]), 0.0) for row, count in rows]


def _follow(
    draws: Draws,
    guide: Dense,
    batch: Drawn,
    index: int,
    frame_weight: float,
    generator: np.random.Generator,
) -> tuple[list[_Row], float]:
    """A row for each choice in one frame's search, and the work that it took."""
    answers, rows = draws.start(batch.syndromes[index][None]), list[_Row]()
    step, weight, done = 0, 0.0, 0.0
    while answers.records["waiting"][0]:
        wrong, total = (
            draws.solver.is_wrong(answers, batch.truths[index])[0],
            answers.records["work"][0],
        )
        weight = weight if step else frame_weight
        rows.append((answers.stop_features[0], step, weight, wrong, total - done))
        chance = _chance(step, wrong or evaluate_all(guide, answers.stop_features)[0] > FAR_BELOW)
        goes_on, done = generator.random() < chance, total
        step, weight = (step + 1, weight / chance) if goes_on else (0, 0.0)
        answers = draws.resume(FIRST_COPY, np.array([SEARCH_ON if goes_on else ACCEPT]))
    return rows, done


def _with_one_region_blamed(rows: list[_Row], confidence: Dense) -> list[_Row]:
    """A verdict is that of the whole frame, but the risks of its regions are added up.

    So a failure that no step in a region changed counts against it only if it is the least sure.
    """
    starts = [index for index, row in enumerate(rows) if row[1] == 0]
    if len(starts) < 2 or not any(row[3] for row in rows):
        return rows
    regions = [rows[first:stop] for first, stop in pairwise([*starts, len(rows)])]
    blamed = evaluate_all(confidence, np.array([region[0][0] for region in regions])).argmin()
    for index, region in enumerate(regions):
        if index != blamed and all(row[3] for row in region):
            region[:] = [
                (seen, step, weight, False, work) for seen, step, weight, _, work in region
            ]
    return [row for region in regions for row in region]


def _frame_work(solver: Solver, syndromes: Array) -> Array:
    """What a frame costs beside the search's own count: its reading, and any first leg."""
    return np.asarray(30 + syndromes.sum(axis=1) * (10 if solver.first_leg else 3))


def _chance(step: int, in_doubt: bool) -> float:
    """That of searching on."""
    if step in (0, _MOST_STEPS):
        return float(step == 0)
    return FAR_CHANCE if not in_doubt else 1.0 if step < _SURE_STEPS else _LATE_CHANCE

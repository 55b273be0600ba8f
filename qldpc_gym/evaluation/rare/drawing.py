"""Pictures of failing errors, as the part of the Tanner graph that each one touches."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qldpc_gym._checks import whole_number
from qldpc_gym._types import Array
from qldpc_gym.evaluation.plots import new_figure
from qldpc_gym.evaluation.rare.estimate import Estimate, Failure
from qldpc_gym.evaluation.rare.report import names_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAULT: dict[str, Any] = {"marker": "o", "color": "#0072b2", "label": "fault"}
_UNSATISFIED: dict[str, Any] = {"marker": "s", "color": "#d55e00", "label": "unsatisfied check"}
_SATISFIED: dict[str, Any] = {"marker": "s", "color": "#b4b4b4", "label": "satisfied check"}


def plot_lightest_errors(
    estimates: Estimate | Sequence[Estimate], *, count: int = 4, title: str | None = None
) -> "Figure":
    """Draw the lightest failing errors: their faults, and the checks that those flip.

    Args:
        estimates: One estimate or several. Each that has failing errors gets a row of panels.
        count: The most errors to draw in a row.
        title: The title of the figure.

    Returns:
        A matplotlib figure, which `savefig` writes to a file.

    Raises:
        ValueError: If no estimate has a failing error, or `count` is not from 1 to 32.
    """
    given = [estimates] if isinstance(estimates, Estimate) else estimates
    if not (shown := [estimate for estimate in given if estimate.failures]):
        raise ValueError("no failing error was found, so there is none to draw")
    width = min(whole_number("count", count, 1, 32), max(len(one.failures) for one in shown))
    figure = new_figure(max(3 * width, 5), 3 * len(shown) + 0.4)
    rows = figure.subplots(len(shown), width, squeeze=False)
    for panels, estimate, name in zip(rows, shown, names_of(shown), strict=True):
        for axes in panels:
            axes.set(xticks=[], yticks=[], frame_on=False)
        for axes, failure in zip(panels, estimate.failures, strict=False):
            _draw(axes, failure)
        rate = estimate.metadata["p"]
        label = name if rate is None else f"{name}, p = {rate:g}"
        panels[0].set_ylabel(label, parse_math=False)
    handles = rows[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False, markerscale=0.6)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def _draw(axes: "Axes", failure: Failure) -> None:
    flips = Counter(check for checks in failure.checks for check in checks)
    faults = len(failure.names)
    vertex = {check: faults + place for place, check in enumerate(flips)}
    edges = [(fault, vertex[check]) for fault in range(faults) for check in failure.checks[fault]]
    places = _lay_out(faults + len(flips), edges)
    for edge in edges:
        axes.plot(*places[list(edge)].T, color="0.6", lw=0.8, zorder=1)
    odd = np.array([count % 2 for count in flips.values()], bool)
    size = min(2400 / max(faults, 1), 400)
    axes.scatter(places[:faults, 0], places[:faults, 1], size, **_FAULT)
    for checks, style in (places[faults:][odd], _UNSATISFIED), (places[faults:][~odd], _SATISFIED):
        axes.scatter(checks[:, 0], checks[:, 1], size / 7, **style)
    for name, (x, y) in zip(failure.names, places, strict=False):
        points = min(size**0.5 * 1.4 / max(len(name), 3), 8)
        axes.text(x, y, name, color="white", fontsize=points, ha="center", va="center")
    axes.set_title(f"weight {faults}, {failure.verdict}", fontsize="medium")
    axes.margins(0.12)


def _lay_out(count: int, edges: list[tuple[int, int]]) -> Array:
    """Points whose distances follow those in the graph, by stress majorization."""
    from scipy.sparse.csgraph import shortest_path

    if count < 2:
        return np.zeros((count, 2))
    linked = np.zeros((count, count))
    for edge in edges:
        linked[edge] = 1
    wanted = shortest_path(linked, directed=False)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    places = np.random.default_rng(0).normal(size=(count, 2))
    for _ in range(150):
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        pull = weights * wanted / np.maximum(apart, 1e-9)
        places = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ places
    return places

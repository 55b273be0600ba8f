"""Error-rate curves, post-selection curves and learning curves."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qldpc_gym._checks import one_of
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import PathLike
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.evaluation.rare.estimate import Estimate
from qldpc_gym.evaluation.report import labels, told_apart
from qldpc_gym.evaluation.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_MARKERS = "osD^PX*h"
_LINES = ("-", "--", ":", "-.")


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def add_legend(
    place: "Figure | Axes", entries: Sequence[tuple[Any, str]], **style: Any
) -> "Legend":
    """A legend of artists and their names, which are shown as they are.

    Matplotlib would leave out a name that starts with `_`, and read one with `$` as mathematics.
    """
    legend = place.legend([artist for artist, _ in entries], ["-"] * len(entries), **style)
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
    return legend


def picture_type(path: PathLike) -> str:
    return one_of("picture type", Path(path).suffix.lower()[1:], ("png", "svg", "pdf"))


def save_figure(figure: "Figure", path: PathLike, dpi: int = 130) -> None:
    """Write a PNG, SVG or PDF file, as the suffix says."""
    kind = picture_type(path)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=kind, dpi=dpi)


def plot_error_rates(
    results: Sequence[Result | Estimate], *, title: str | None = None, per_round: bool = False
) -> "Figure":
    """Plot the logical error rate against the physical error rate, with 95% intervals.

    A hollow triangle is an upper bound, where nothing failed. Problems with no single error rate,
    such as circuits of your own, are set side by side by name.

    An estimate is a hollow diamond, on a dotted curve from the noise that it sampled. A cross marks
    a point that is not reliable. With estimates of a problem that has no single error rate, the
    noise is shown as a multiple of the priors.

    Args:
        results: Results from `evaluate` or `read_results`, and estimates from `estimate_error_rate`
            or `read_estimates`.
        title: The title. By default it names the code and the noise, if all results share them.
        per_round: Whether to plot the error rate per round of syndrome extraction.

    Returns:
        A matplotlib figure, which `savefig` writes to a file.

    Raises:
        ValueError: If no result has shots, or `per_round` is set and a result has no rounds. With
            estimates, also if only some of the problems have an error rate.
    """
    sampled = [result for result in results if not isinstance(result, Estimate) and result.shots]
    if estimates := [result for result in results if isinstance(result, Estimate)]:
        return _plot_with_estimates(sampled, estimates, title, per_round)
    return _plot_sampled(told_apart(sampled), title, per_round)


def _plot_sampled(results: list[Result], title: str | None, per_round: bool) -> "Figure":
    if not results:
        raise ValueError("there are no results to plot")
    numeric = all(result.number("p") is not None for result in results)
    places: list[Any] = [result.number("p") if numeric else _case(result) for result in results]
    names = labels(results, ignore=() if numeric else ("code", "noise"))
    curves: dict[str, list[tuple[float, Result]]] = defaultdict(list)
    cases = list(dict.fromkeys(places))
    for name, place, result in zip(names, places, results, strict=True):
        curves[name].append((place if numeric else cases.index(place), result))
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    families = list(dict.fromkeys(result.decoder for result in results))
    drawn: list[str] = []
    for index, (name, curve) in enumerate(curves.items()):
        decoder = curve[0][1].decoder
        family = families.index(decoder) if len(families) > 1 else index
        line = _LINES[drawn.count(decoder) % len(_LINES)] if numeric else "none"
        shift = 0.0 if numeric else 0.5 * ((index + 0.5) / len(curves) - 0.5)
        shifted = sorted(((x + shift, result) for x, result in curve), key=lambda item: item[0])
        draw_curve(axes, shifted, name, family if numeric else index, line, per_round)
        drawn.append(decoder)
    if numeric:
        axes.set_xlabel("physical error rate p")
    else:
        axes.set_xticks(range(len(cases)), cases, parse_math=False)
        axes.set_xlim(-0.5, len(cases) - 0.5)
    return _finish(figure, results, title, per_round)


def _plot_with_estimates(
    sampled: list[Result], estimates: list[Estimate], title: str | None, per_round: bool
) -> "Figure":
    described = told_apart([*sampled, *(estimate._as_result() for estimate in estimates)])
    rates, names = [one.number("p") for one in described], labels(described, ignore=("seed",))
    if len({rate is None for rate in rates}) > 1:
        raise ValueError("only some of these problems have an error rate, so plot them apart")
    places, styles = [1.0 if rate is None else rate for rate in rates], list(dict.fromkeys(names))
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    for style, name in enumerate(styles):
        own = sorted((at for at in range(len(names)) if names[at] == name), key=places.__getitem__)
        if points := [(places[at], described[at]) for at in own if at < len(sampled)]:
            draw_curve(axes, points, f"{name}, sampled", style, "-", per_round)
        if curves := [at for at in own if at >= len(sampled)]:
            axes.errorbar([], [], fmt=":D", **_hollow(style), label=f"{name}, estimated")
        for at in curves:
            convert = described[at].per_round if per_round else float
            draw_estimate(axes, estimates[at - len(sampled)], places[at], style, convert)
    if any(level.doubts for estimate in estimates for level in estimate.curve):
        axes.errorbar([], [], fmt="x", color="0.3", ms=5, label="not reliable")
    noise = "noise, as a multiple of the priors" if None in rates else "physical error rate p"
    axes.set_xlabel(noise)
    log_noise_axis(axes)
    return _finish(figure, described, title, per_round)


def draw_estimate(
    axes: "Axes", estimate: Estimate, place: float, style: int, convert: Callable[[float], float]
) -> None:
    """`place` is the target's on the horizontal axis, and `convert` is applied to each rate."""
    levels, colour = estimate.curve, f"C{style % 10}"
    x = place * np.array([level.scale for level in levels])
    rate, low, high = np.array(
        [[*map(convert, (level.error_rate, *level.interval()))] for level in levels]
    ).T
    found = np.array([not level.is_upper_bound for level in levels])
    doubted = found & [bool(level.doubts) for level in levels]
    axes.plot(x[found], rate[found], ":", color=colour, lw=1.2)
    axes.fill_between(x[found], low[found], high[found], color=colour, alpha=0.12, lw=0)
    axes.plot(x[doubted], rate[doubted], "x", color=colour, ms=5)
    if estimate.is_upper_bound:
        axes.plot(x[-1], high[-1], "v", **_hollow(style))
    else:
        axes.vlines(x[-1], low[-1], high[-1], colour, lw=1.2)
        axes.plot(x[-1], rate[-1], "D", **_hollow(style))


def log_noise_axis(axes: "Axes") -> None:
    """Call it after drawing. The usual labels of a short logarithmic axis run into one another."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if 4 < high / low < 300:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def label_work_axis(axes: "Axes", label: str) -> None:
    from matplotlib.ticker import LogLocator

    axes.set(xlabel=label, xscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(which="both", alpha=0.2)


def _hollow(style: int) -> dict[str, Any]:
    return {"color": f"C{style % 10}", "markerfacecolor": "none", "ms": 6}


def plot_post_selection(
    results: Sequence[Result], *, title: str | None = None, per_round: bool = False
) -> "Figure":
    """Plot the error rate of the kept shots against the share discarded, with 95% intervals.

    Args:
        results: Results from `evaluate` or `read_results`. A run with `record_confidence` gives a
            whole curve. Other runs, sinter's too, give one point each, and those that differ only
            in their threshold are joined.
        title: The title. By default it names the code and the noise, if all results share them.
        per_round: Whether to plot the error rate per round of syndrome extraction.

    Returns:
        A matplotlib figure, which `savefig` writes to a file.

    Raises:
        ValueError: If no result has discards or a record of confidence, every shot was discarded,
            or `per_round` is set and a result has no rounds.
    """
    results = told_apart([result for result in results if result.frames])
    if not any(result.discards or result.by_threshold() for result in results):
        raise ValueError(
            "no result has discards or a record of confidence; evaluate with "
            "--record-confidence or record_confidence=True"
        )
    names = labels(results, ignore=("min_confidence", "confidence_bins"))
    several_rates = len({result.number("p") for result in results}) > 1
    curves: dict[str, list[tuple[float, Result]]] = defaultdict(list)
    for name, result in zip(names, results, strict=True):
        rate = f" p={result.number('p'):g}" if several_rates and result.number("p") else ""
        points = [*result.by_threshold().values()] or [result]
        curves[name + rate] += [(one.discards / one.frames, one) for one in points if one.shots]
    if not any(curves.values()):
        raise ValueError("every frame was discarded, so there is no error rate to plot")
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    for index, (name, curve) in enumerate(curves.items()):
        curve.sort(key=lambda point: point[0])
        # Once no failure is left, discarding more only loosens the bound.
        clean = [place for place, (_, result) in enumerate(curve) if not result.errors]
        shown = [point for place, point in enumerate(curve) if place not in clean[1:]]
        if shown:
            draw_curve(axes, shown, name, index, "-", per_round)
    axes.set_xlabel("share of frames discarded")
    return _finish(figure, results, title, per_round)


def draw_curve(
    axes: "Axes",
    curve: Sequence[tuple[float, Result]],
    name: str,
    style: int,
    line: str,
    per_round: bool = False,
) -> None:
    colour, marker = f"C{style % 10}", _MARKERS[style % len(_MARKERS)]
    rows = np.array([(x, *_rate_and_interval(result, per_round)) for x, result in curve])
    x, rate, low, high = rows[rows[:, 1] > 0].T
    bars = [rate - low, high - rate] if len(x) else None
    axes.errorbar(x, rate, bars, color=colour, marker=marker, ms=4, ls=line, lw=1.2, label=name)
    x, _, _, high = rows[rows[:, 1] == 0].T
    axes.plot(x, high, "v", color=colour, markerfacecolor="none")


def _rate_and_interval(result: Result, per_round: bool) -> list[float]:
    rates = [result.error_rate, *result.interval()]
    return list(map(result.per_round, rates)) if per_round else rates


def _finish(
    figure: "Figure", results: Sequence[Result], title: str | None, per_round: bool
) -> "Figure":
    (axes,) = figure.axes
    shared = {", ".join(str(r.metadata.get(k, "")) for k in ("code", "noise")) for r in results}
    own_title = shared.pop().strip(", ") if len(shared) == 1 else ""
    axes.set_title(title or own_title, parse_math=False)
    axes.set(yscale="log", ylabel="error rate a round" if per_round else "frame error rate")
    axes.grid(which="both", alpha=0.2)
    entries = [(curve, str(curve.get_label())) for curve in axes.containers]
    add_legend(figure, entries, loc="outside right center", fontsize="small", frameon=False)
    return figure


def plot_learning_curves(tables: Mapping[str, QTable], *, title: str | None = None) -> "Figure":
    """Plot the mean return, the node updates and the share of converged episodes over training.

    The episodes are those of training, so they include exploration.

    Args:
        tables: A mapping from each curve's label to a trained `QTable`.
        title: The title of the figure.

    Returns:
        A matplotlib figure with three panels, which `savefig` writes to a file.

    Raises:
        ValueError: If a table holds no learning curve.
    """
    figure = new_figure(10, 3.4)
    panels = figure.subplots(1, 3)
    for name, table in tables.items():
        if not len(table.curve):
            raise ValueError(f"{name} holds no learning curve")
        # Most learning is over within the first few thousand episodes.
        starts = (
            np.unique(np.geomspace(1, len(table.curve) + 1, 40, endpoint=False).astype(int)) - 1
        )
        episodes, returns, _, _, converged, steps = np.add.reduceat(table.curve, starts).T
        # A few stalled episodes would drown the mean of all episodes' updates.
        means = (
            returns / episodes,
            steps / np.where(converged, converged, np.nan),
            converged / episodes,
        )
        for axes, mean in zip(panels, means, strict=True):
            axes.plot(episodes.cumsum(), mean, ".-", ms=3, label=name)
    for axes, label in zip(
        panels, ("return", "updates to converge", "share converged"), strict=True
    ):
        axes.set(xlabel="episodes", ylabel=label, xscale="log")
        axes.grid(alpha=0.2)
    entries = list(zip(panels[1].lines, tables, strict=True))
    add_legend(panels[1], entries, fontsize="small", frameon=False)
    figure.suptitle(title or "Training, exploration included", parse_math=False)
    return figure


def _case(result: Result) -> str:
    known = [result.metadata[key] for key in ("code", "p") if result.metadata.get(key) is not None]
    return " ".join(map(str, known)) or " ".join(f"{k}={v}" for k, v in result.metadata.items())

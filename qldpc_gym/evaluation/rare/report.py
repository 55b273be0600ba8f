"""Estimates as text."""

from collections import Counter
from collections.abc import Sequence

from qldpc_gym.evaluation.rare.estimate import Estimate, Level
from qldpc_gym.evaluation.report import align, format_interval, labels, told_apart

_BLAME = {
    "stalled": "stalled (the decoder's fault)",
    "suboptimal": "suboptimal (the decoder's fault)",
    "tie": "tie (no decoder wins both)",
    "outweighed": "outweighed (a likelier error explains it)",
    "unknown": "unknown",
}


def names_of(estimates: Sequence[Estimate]) -> list[str]:
    return labels(told_apart([estimate._as_result() for estimate in estimates]))


def format_level(level: Level) -> str:
    return format_interval(None if level.is_upper_bound else level.error_rate, *level.interval())


def format_estimates(estimates: Sequence[Estimate]) -> str:
    """The curve of each, and then a table of the targets."""
    header = "decoder|p|error rate (95%)|reliable|ancestors|at least|lightest|seconds"
    rows, parts = [header.split("|")], []
    for name, estimate in zip(names_of(estimates), estimates, strict=True):
        rate = estimate.metadata["p"]
        parts.append(_describe(estimate, name if rate is None else f"{name} at p = {rate:g}"))
        rows.append(
            [
                name,
                "-" if rate is None else f"{rate:g}",
                *_cells(estimate.curve[-1]),
                f"{estimate.lower_bound:.1e}" if estimate.lower_bound else "-",
                str(len(estimate.failures[0].names)) if estimate.failures else "-",
                f"{estimate.seconds:.0f}",
            ]
        )
    return "\n\n".join([*parts, align(rows, 1)])


def _cells(level: Level) -> list[str]:
    return [format_level(level), "no" if level.doubts else "yes", f"{int(level.ancestors):,}"]


def _describe(estimate: Estimate, name: str) -> str:
    rows = [["noise", "error rate (95%)", "reliable", "ancestors"]]
    rows += [[f"x {level.scale:.3g}", *_cells(level)] for level in estimate.curve]
    lines = [
        f"{name}: {estimate.errors:,} of {estimate.shots:,} shots failed at "
        f"{estimate.curve[0].scale:.3g} times the noise, in {estimate.repeats:,} repeats",
        align(rows, 1),
    ]
    if estimate.failures:
        first = estimate.failures[0].names
        verdicts = Counter(one.verdict for one in estimate.failures if len(one.names) == len(first))
        listed = ", ".join(f"{count} {_BLAME[verdict]}" for verdict, count in verdicts.items())
        example = f", such as {' '.join(first)}" if 0 < len(first) <= 16 else ""
        lines.append(f"The lightest failing errors have weight {len(first)}{example}: {listed}.")
    return "\n".join(lines)

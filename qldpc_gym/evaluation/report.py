"""Results as text."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations, compress

from qldpc_gym.evaluation.results import MEASURES, Result, compare

_NOT_SETTINGS = ("p", "problem", "qldpc_gym_format")
_SHARED = ("code", "noise", "max_iter", "rounds", "min_confidence")
"""Settings that are named where any two results differ in them, not only two of one decoder."""
_ACTIONS = "_actions"
"""The ending of the digests of what an agent did. They change along a curve, with the problem."""


def told_apart(results: Sequence[Result]) -> list[Result]:
    """The results, with a tag on the name of different problems that would look the same.

    A problem's digest changes with the error rate, so it cannot join the points of a curve. The tag
    is therefore where each result came from, and the digest only if that does not settle it.
    """

    def name(result: Result) -> str:
        return repr([result.metadata.get(key) for key in ("code", "noise", "rounds")])

    def clash(among: list[Result], by_source: bool) -> bool:
        found = {(r.number("p"), r._source * by_source, str(r.metadata["problem"])) for r in among}
        return len(found) > len({entry[:2] for entry in found})

    ours = [result for result in results if {"code", "problem"} <= result.metadata.keys()]
    renamed = {}
    for shared in set(map(name, ours)):
        group = [result for result in ours if name(result) == shared]
        if clash(group, by_source=False):
            settled = all(result._source for result in group) and not clash(group, by_source=True)
            for result in group:
                tag = result._source if settled else str(result.metadata["problem"])[:6]
                code = {"code": f"{result.metadata['code']} ({tag})"}
                renamed[id(result)] = replace(result, metadata=result.metadata | code)
    return [renamed.get(id(result), result) for result in results]


def labels(results: Sequence[Result], ignore: Collection[str] = ()) -> list[str]:
    """Each decoder's name, with the settings in which results differ."""

    def varies(key: str, among: Sequence[Result]) -> bool:
        return len({repr(result.metadata.get(key)) for result in among}) > 1

    def rivals(key: str, result: Result) -> Sequence[Result]:
        if key in _SHARED:
            return results
        namesakes = [other for other in results if other.decoder == result.decoder]
        if not key.endswith(_ACTIONS):
            return namesakes
        return [other for other in namesakes if _without_actions(other) == _without_actions(result)]

    names = []
    for result in results:
        extras = [
            str(value) if key in ("code", "noise") else f"{key}={value}"
            for key, value in sorted(result.metadata.items())
            if key not in (*_NOT_SETTINGS, *ignore) and varies(key, rivals(key, result))
        ]
        names.append(" ".join([result.decoder, *extras]))
    return names


def _without_actions(result: Result) -> dict[str, object]:
    return {key: value for key, value in result.metadata.items() if not key.endswith(_ACTIONS)}


def format_rate(result: Result) -> str:
    return format_interval(result.error_rate if result.errors else None, *result.interval())


def format_interval(rate: float | None, low: float, high: float) -> str:
    """The rate with its interval, or the upper bound where it is None, as nothing failed."""
    if rate is None:
        return f"< {high:.1e}"
    return "{1} ({0}, {2})".format(*round_interval(low, rate, high))


def round_interval(low: float, rate: float, high: float, decimals: int = 1) -> list[str]:
    """The three as text, with `decimals` or as many more as keep the rate inside its interval."""
    for places in range(decimals, 17):
        texts = [f"{low:.{places}e}", f"{rate:.{max(places, 2)}e}", f"{high:.{places}e}"]
        below, shown, above = map(float, texts)
        if (below < shown or low == rate) and (shown < above or rate == high):
            break
    return texts


def format_results(results: Sequence[Result]) -> str:
    """Lay out results as a text table.

    In the table, `stalled` counts the shots that did not converge, and `logical` those that
    converged to a logical error. `iterations`, `updates` and `rounds` are as in `Result.mean`, and
    `us` is the mean decoding time in microseconds.

    Args:
        results: Results from `evaluate` or `read_results`.

    Returns:
        The table, followed by the `compare` of each pair of decoders that shared shots.
    """
    results = told_apart([result for result in results if result.frames])
    names = labels(results)
    header = "decoder|p|shots|discards|errors|error rate (95%)|a round|stalled|logical"
    rows = [[*header.split("|"), *MEASURES, "us"], *map(_row, names, results)]
    unused = {
        "discards": not any(r.discards or "min_confidence" in r.metadata for r in results),
        "a round": not any(result.syndrome_rounds for result in results),
    }
    shown = [not unused.get(title) for title in rows[0]]
    rows = [list(compress(row, shown)) for row in rows]
    pairs = [["first", "second", "p", "same frames", "only first failed", "only second", "p-value"]]
    for (name, first), (other, second) in combinations(zip(names, results, strict=True), 2):
        *counts, p_value = compare(first, second)
        if counts[0]:
            pairs.append([name, other, _rate(first), *(f"{n:,}" for n in counts), f"{p_value:.2g}"])
    return align(rows, 1) + ("\n\n" + align(pairs, 2) if len(pairs) > 1 else "")


def _row(name: str, result: Result) -> list[str]:
    work = [
        f"{result.not_converged:,}",
        f"{result.logical_errors:,}",
        f"{result.mean('iterations'):.2f}",
        f"{result.mean('updates'):.0f}",
        f"{result.mean('rounds'):.2f}",
    ]
    is_ours = any(key in result.counts for key in ("frame_check", "not_converged", *MEASURES))
    return [
        name,
        _rate(result),
        *(f"{count:,}" for count in (result.frames, result.discards, result.errors)),
        format_rate(result) if result.shots else "-",
        _rate_a_round(result),
        *(work if is_ours else "-" * len(work)),
        f"{1e6 * result.seconds / result.frames:.1f}",
    ]


def _rate_a_round(result: Result) -> str:
    if result.syndrome_rounds is None or not result.shots:
        return "-"
    if result.errors:
        return f"{result.error_rate_per_round:.2e}"
    return f"< {result.per_round(result.interval()[1]):.1e}"


def align(rows: list[list[str]], text_columns: int) -> str:
    """Pad cells into columns: the first few to the left, numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    header, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def _rate(result: Result) -> str:
    rate = result.number("p")
    return "-" if rate is None else f"{rate:g}"

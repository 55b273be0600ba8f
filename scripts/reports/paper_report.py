"""The tables and plots of reproduce_paper.py."""

from collections import defaultdict
from pathlib import Path

from qldpc_gym import Result, compare, plot_error_rates, read_results
from qldpc_gym._storage import atomic_write
from qldpc_gym.evaluation.plots import save_figure
from qldpc_gym.evaluation.report import markdown_table
from reports.paper_plan import FIGURES, RATES, TABLES, Figure, Table

Curves = dict[tuple[str, int], dict[float, Result]]
"""For each decoder and cap, the result at each error rate."""

HEADER = ["Decoder", "T", *(f"p = {RATES[0]}", *(f"{rate:.2f}" for rate in RATES[1:]))]


def write_report(numbers: list[int], out: Path) -> Path:
    curves = {number: _load(FIGURES[number], out) for number in numbers}
    parts = [
        f"### Table {name}: {table.title}\n\n{_table(table, curves[table.figure])}"
        for name, table in TABLES.items()
        if curves.get(table.figure)
    ]
    for number in filter(curves.get, numbers):
        title = f"Figure {number}: {FIGURES[number].code}, {FIGURES[number].noise}"
        results = [result for curve in curves[number].values() for result in curve.values()]
        picture = f"figures/paper-{number}.png"
        (out / picture).parent.mkdir(exist_ok=True)
        save_figure(plot_error_rates(results, title=title), out / picture, dpi=90)
        parts.append(f"### {title}\n\n![{title}]({picture})\n\n{_counts(curves[number])}")
    parts.append(f"### Learned against shuffled order\n\n{_paired(curves)}")
    with atomic_write(out / "report.md") as stream:
        stream.write("\n\n".join(parts).encode() + b"\n")
    return out / "report.md"


def _load(figure: Figure, out: Path) -> Curves:
    curves: Curves = defaultdict(dict)
    for run in figure.runs:
        for result in read_results(out / run.file) if (out / run.file).exists() else []:
            (name,) = (name for name in run.decoders if name.partition(":")[0] == result.decoder)
            curves[name, run.max_iter][result.metadata["p"]] = result
    return dict(curves)


def _table(table: Table, curves: Curves) -> str:
    rows = [HEADER]
    extra = ":max_llr" if table.measure == "rounds" else "svns-shuffled"
    for key in [*table.paper, *(key for key in curves if extra in key[0])]:
        found = [curves.get(key, {}).get(rate) for rate in RATES]
        rows.append([f"`{key[0]}`", str(key[1]), *(_cell(one, table.measure) for one in found)])
        if key in table.paper:
            printed = ("" if value is None else f"*{value:g}*" for value in table.paper[key])
            rows.append(["*paper*", "", *printed])
    return markdown_table(rows)


def _cell(result: Result | None, measure: str) -> str:
    if result is None:
        return "not run"
    if measure == "stalled":
        share = f"{100 * result.not_converged / result.errors:.0f}" if result.errors else "-"
        return f"{share} (of {result.errors})"
    mean = result.mean(measure)
    error = result.standard_error(measure)
    if error < 0.01:
        digits = 3
    elif mean < 100:
        digits = 2
    else:
        digits = 0
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def _counts(curves: Curves) -> str:
    rows = [HEADER]
    for (decoder, cap), curve in curves.items():
        cells = (f"{curve[p].errors:,} / {curve[p].shots:,}" if p in curve else "" for p in RATES)
        rows.append([f"`{decoder}`", str(cap), *cells])
    return markdown_table(rows)


def _paired(figures: dict[int, Curves]) -> str:
    rows = {}
    for number, curves in figures.items():
        for (decoder, cap), learned in curves.items():
            name, _, options = decoder.partition(":")
            shuffled = curves.get((decoder.replace("rl-svns", "svns-shuffled"), cap), {})
            if name == "rl-svns":
                cells = [_pair(learned.get(rate), shuffled.get(rate)) for rate in RATES]
                code = f"{FIGURES[number].code} {options}".strip()
                rows[code, cap] = [code, str(cap), *cells]
    return markdown_table([["Code", *HEADER[1:]], *rows.values()])


def _pair(learned: Result | None, shuffled: Result | None) -> str:
    if learned is None or shuffled is None:
        return ""
    _, ours, theirs, p_value = compare(learned, shuffled)
    return f"**{ours} : {theirs}**" if p_value < 0.01 else f"{ours} : {theirs}"

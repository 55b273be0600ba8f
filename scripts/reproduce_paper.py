"""Run the paper's four tables and seven figures under a time budget. Needs the `osd` extra.

    python scripts/reproduce_paper.py            # quick: 4 minutes
    python scripts/reproduce_paper.py --full     # 65 minutes

Every point gets the same decoding time, raised pass by pass, until it has enough failures or the
budget is spent. The same command again goes on from the files in --out.
"""

import time
from pathlib import Path

import click
import loky
from reports.paper_plan import FIGURES, RATES, Run
from reports.paper_report import write_report

from qldpc_gym import evaluate
from qldpc_gym.envs.config import NOISE_MODELS

SEED = 2026


def simulate(runs: list[Run], out: Path, seconds: float, max_errors: int, workers: int) -> None:
    deadline = time.monotonic() + seconds
    allowance = 0.05
    while True:
        unfinished = 0
        for run in runs:
            if time.monotonic() >= deadline:
                return
            results = evaluate(
                NOISE_MODELS[run.noise](run.code, 0),
                run.decoders,
                error_rates=RATES,
                max_iter=run.max_iter,
                max_errors=max_errors,
                max_seconds=allowance,
                seed=SEED,
                out=out / run.file,
                workers=workers,
                progress=False,
            )
            unfinished += sum(result.errors < max_errors for result in results)
        left = max(deadline - time.monotonic(), 0)
        print(f"{allowance:.2f} s a point: {unfinished} points open, {left:.0f} s left", flush=True)
        if not unfinished:
            return
        allowance += min(2 * allowance, max(0.6 * left * workers / unfinished, 0.05 * allowance))


@click.command(help=__doc__)
@click.option("--full", is_flag=True, help="65 minutes and 1,000 failures a point, not 4 and 100.")
@click.option("--minutes", type=float, help="Another budget; 0 only writes the report.")
@click.option("--figure", "figures", type=click.IntRange(1, 7), multiple=True, help="Only these.")
@click.option("--workers", type=click.IntRange(1), default=loky.cpu_count())
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/paper")
def main(
    full: bool, minutes: float | None, figures: tuple[int, ...], workers: int, out: Path
) -> None:
    chosen = [FIGURES[number] for number in figures or FIGURES]
    # The lowest caps first, so that a short budget loses only the costliest curves.
    runs = sorted({run for figure in chosen for run in figure.runs}, key=lambda r: (r.max_iter, r))
    out.mkdir(parents=True, exist_ok=True)
    if minutes is None:
        minutes = 65 if full else 4
    simulate(runs, out, 60 * minutes, 1000 if full else 100, workers)
    print(f"wrote {write_report(list(figures or FIGURES), out)}")


if __name__ == "__main__":
    main()

"""The reports on schedules, run small and in this process, which has their kernels compiled."""

from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def scripts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "scripts")


def test_the_benchmarks_part_gives_a_figure_for_each_target():
    from reports.schedules import schedules

    rows = dict(schedules(0.005, None))
    figures = {measure: float(text.split()[0].rstrip("x;")) for measure, text in rows.items()}
    shares = [figure for measure, figure in figures.items() if measure.startswith("Updates")]
    assert (len(figures), len(shares)) == (11, 2)
    assert 0 < min(shares) < max(shares) < 0.2


def test_the_comparison_prints_its_tables_and_resumes(tmp_path, capsys):
    from reports.compare_schedules import main

    outputs = []
    for _ in range(2):
        main(["--scale", "0.002", "--seeds", "1", "--out", str(tmp_path)], standalone_mode=False)
        outputs.append((capsys.readouterr().out, (tmp_path / "results.csv").read_bytes()))
    assert outputs[0] == outputs[1]
    rows = [line.split(" | ") for line in outputs[0][0].splitlines() if line.endswith(") |")]
    on_b1 = {row[0][2:]: float(row[2].split()[0].replace(",", "")) for row in rows}
    assert len(rows) == 16
    assert on_b1["Hand-made rule"] < 0.3 * on_b1["Shipped table, whole sweeps"]

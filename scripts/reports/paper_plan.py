"""What the paper ran, and what it reported. Used by reproduce_paper.py."""

from typing import NamedTuple


class Run(NamedTuple):
    """Decoders that are paired on the same frames."""

    code: str
    noise: str
    decoders: tuple[str, ...]
    max_iter: int

    @property
    def file(self) -> str:
        name = self.decoders[0].replace(":max_llr=", "-llr")
        return f"{self.code}-{self.noise}-{name}-{self.max_iter}.csv"


class Figure(NamedTuple):
    code: str
    noise: str
    caps: dict[tuple[str, ...], tuple[int, ...]]

    @property
    def runs(self) -> list[Run]:
        return [
            Run(self.code, self.noise, decoders, cap)
            for decoders, caps in self.caps.items()
            for cap in caps
        ]


RATES = (0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10)

SERIAL = ("rl-svns", "svns-shuffled")
BP = ("bp",)
BPGD = ("bpgd",)
HYBRID = ("rl-svns-gd",)
OSD = ("bp-osd",)

# Section V names no clip. These runs show what the highest one that float64 allows would change.
UNCLIPPED_SERIAL = tuple(f"{name}:max_llr=36" for name in SERIAL)
UNCLIPPED_HYBRID = ("rl-svns-gd:max_llr=36",)
UNCLIPPED_BPGD = ("bpgd:max_llr=36",)

# The text names no caps for figures 4 and 5, only "several".
FIGURES = {
    1: Figure(
        "B1",
        "bit-flip",
        {(*SERIAL, "svns"): (100, 10_000), BP: (100, 10_000), BPGD: (100,), OSD: (100,)},
    ),
    2: Figure(
        "B2",
        "depolarizing",
        {SERIAL: (100,), UNCLIPPED_SERIAL: (100,), BP: (100,), BPGD: (100,), OSD: (100,)},
    ),
    3: Figure("A5", "depolarizing", {SERIAL: (100,), BP: (100,), BPGD: (100,), OSD: (100,)}),
    4: Figure(
        "BB144", "depolarizing", {SERIAL: (10, 100, 1000), BP: (10, 100, 1000), BPGD: (100,)}
    ),
    5: Figure(
        "BB288", "depolarizing", {SERIAL: (10, 100, 1000), BP: (10, 100, 1000), BPGD: (100,)}
    ),
    6: Figure(
        "BB288",
        "depolarizing",
        {SERIAL: (100,), HYBRID: (10, 100), UNCLIPPED_HYBRID: (10,), BPGD: (10, 100)},
    ),
    7: Figure(
        "B2",
        "depolarizing",
        {
            SERIAL: (100,),
            HYBRID: (10, 100),
            UNCLIPPED_HYBRID: (10, 100),
            BPGD: (10, 100),
            UNCLIPPED_BPGD: (10,),
        },
    ),
}


class Table(NamedTuple):
    title: str
    figure: int
    measure: str
    paper: dict[tuple[str, int], tuple[float | None, ...]]
    """For each decoder and cap, the paper's value at each of `RATES`."""


TABLES = {
    "I": Table(
        "mean iterations, B1, bit flips",
        1,
        "iterations",
        {
            ("bp", 100): (16, 24.01, 32.3, 43.6, 60.38, 80.58, 95.12),
            ("bp", 10_000): (20, 36.27, 129, 729, 2797, 6364, 8993),
            ("rl-svns", 100): (2.8, 3.82, 6.1, 14.4, 37.86, 66.87, 91.09),
            ("rl-svns", 10_000): (2.8, 4.19, 24.9, 345, 2125, 5371, 8703),
        },
    ),
    "II": Table(
        "percentage of failures that are non-convergence, B1, bit flips",
        1,
        "stalled",
        {
            ("bp", 100): (100, 100, 100, 100, 100, 100, 100),
            ("bp", 10_000): (100, 99, 100, 100, 100, 100, 100),
            ("rl-svns", 100): (95, 97, 100, 99, 100, 100, 100),
            ("rl-svns", 10_000): (29, 81, 95, 99, 99, 99, 99),
        },
    ),
    "III": Table(
        "mean decimation rounds, BB288, depolarizing",
        6,
        "rounds",
        {
            ("bpgd", 10): (None, 1.09, 1.16, 1.32, 1.73, 2.95, 6.77),
            ("bpgd", 100): (None, 1.01, 1.01, 1.05, 1.24, 2.09, 5.12),
            ("rl-svns-gd", 10): (None, 1.00, 1.00, 1.03, 1.15, 1.77, 3.95),
            ("rl-svns-gd", 100): (None, 1.00, 1.00, 1.01, 1.07, 1.50, 3.50),
        },
    ),
    "IV": Table(
        "mean decimation rounds, B2, depolarizing",
        7,
        "rounds",
        {
            ("bpgd", 10): (1.11, 1.29, 1.66, 2.54, 4.24, 7.85, 16.53),
            ("bpgd", 100): (1.09, 1.18, 1.40, 1.72, 2.44, 3.80, 8.09),
            ("rl-svns-gd", 10): (1.00, 1.02, 1.05, 1.14, 1.42, 2.15, 4.54),
            ("rl-svns-gd", 100): (1.00, 1.00, 1.01, 1.02, 1.15, 1.55, 2.68),
        },
    ),
}

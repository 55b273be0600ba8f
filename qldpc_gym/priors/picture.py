"""The picture of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(recorded: Array, before: Array, after: Array, title: str) -> "Figure":
    """Each detector's firing rate: by its number, and as modelled against as recorded."""
    figure = new_figure(11, 4)
    along, against = figure.subplots(1, 2, width_ratios=(2, 1))
    numbers, size = np.arange(len(recorded)), 4 if len(recorded) < 500 else 2
    along.plot(
        numbers, recorded, "o", color="0.2", mfc="none", ms=size + 2, mew=0.6, label="recorded"
    )
    for rates, name, colour in ((before, "model before", "C1"), (after, "model after", "C0")):
        along.plot(numbers, rates, "o", color=colour, ms=size, mew=0, label=name)
        against.plot(recorded, rates, "o", color=colour, ms=size, mew=0)
    top = 1.05 * max(recorded.max(), before.max(), after.max())
    against.axline((0, 0), slope=1, color="0.2", lw=0.6)
    against.set(xlabel="recorded rate", ylabel="modelled rate", xlim=(0, top), ylim=(0, top))
    along.set(xlabel="detector", ylabel="firing rate", ylim=(0, top))
    for axes in (along, against):
        axes.grid(alpha=0.2)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure

"""What the plots of failures against work share."""

from typing import Any


def label_work_axis(axes: Any, label: str) -> None:
    from matplotlib.ticker import LogLocator

    axes.set(xlabel=label, xscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(which="both", alpha=0.2)

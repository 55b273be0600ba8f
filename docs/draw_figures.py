"""Draw the figures of the README, the tutorial and docs/svns.md into docs/figures."""

import contextlib
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from agents import MostUnsatisfied, RelayGuide
from agents.deep import GraphAgent
from qldpc_gym import Problem, evaluate, format_results

DOCS = Path(__file__).resolve().parent
PANELS = [
    ("B1 (882 qubits), bit flips", "B1", Problem.bit_flip),
    ("BB288 (288 qubits), depolarizing noise", "BB288", Problem.depolarizing),
]
FRAMES = {
    "B1": {0.06: 2000, 0.065: 1000, 0.07: 1000, 0.075: 400, 0.08: 300},
    "BB288": {0.09: 4000, 0.1: 2000, 0.11: 2000, 0.12: 800, 0.13: 400},
}
ORDERS = {
    "the paper's table": ("rl-svns", "#999999", "s--"),
    "the fraction rule": ("rl-svns:policy=fraction", "#d55e00", "^--"),
    "the learned graph agent": (GraphAgent(), "#0072b2", "o-"),
    "the ceiling: an order guided by rl-relay": (RelayGuide(), "#000000", "D:"),
}


def run_tutorial():
    """Run its blocks, which write its figure."""
    names = {}
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", page):
        exec(block, names)


def draw_curve(axes, results, colour, style):
    """A point with no failure is drawn as a hollow triangle, at the upper end of its interval."""
    rates = np.array([result.metadata["p"] for result in results])
    failed = np.array([result.errors / result.shots for result in results])
    low, high = np.transpose([result.interval() for result in results])
    seen = failed > 0
    bars = [(failed - low)[seen], (high - failed)[seen]]
    label = results[0].decoder
    axes.errorbar(
        rates[seen], failed[seen], bars, fmt=style, color=colour, ms=5, lw=1.3, label=label
    )
    axes.plot(rates[~seen], high[~seen], "v", color=colour, mfc="none")


def draw_overview():
    """It also prints the counts."""
    figure = Figure(figsize=(9.5, 3.9), layout="constrained")
    decoders = {label: decoder for label, (decoder, _, _) in ORDERS.items()}
    for axes, (title, code, noise) in zip(figure.subplots(1, 2, sharey=True), PANELS, strict=True):
        results = []
        for rate, frames in FRAMES[code].items():
            problem = noise(code, rate)
            results += evaluate(problem, decoders, max_iter=10, max_shots=frames, seed=2026)
        print(format_results(results))
        for label, (_, colour, style) in ORDERS.items():
            draw_curve(axes, [own for own in results if own.decoder == label], colour, style)
        axes.set(title=title, yscale="log", xlabel="physical error rate", xticks=[*FRAMES[code]])
        axes.grid(alpha=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("frame error rate within 10 sweeps")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("overview.png", dpi=130)


def draw_decoding():
    env = gym.make("QLDPC-QSVNS-v0", code="BB288", error_rate=0.08, render_mode="rgb_array")
    agent, (observation, _) = MostUnsatisfied(), env.reset(seed=1)
    for _ in range(300):
        observation, *_ = env.step(agent(observation))
    Image.fromarray(env.render()).save("decoding.png")


if __name__ == "__main__":
    with contextlib.chdir(DOCS / "figures"):
        run_tutorial()
        draw_overview()
        draw_decoding()

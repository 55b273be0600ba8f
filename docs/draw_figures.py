"""Draw the figures of the README, the tutorial and docs/svns.md into docs/figures."""

import contextlib
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from agents import FixedOrder, MostUnsatisfied

DOCS = Path(__file__).resolve().parent
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#b4b4b4"
FRAMES, STEPS = 500, 432


def run_tutorial():
    """Run its blocks, which write its figure, and return what they define."""
    names = {}
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", page):
        exec(block, names)
    return names


def draw_graph(axes, problem, error):
    h, syndrome = problem.h.toarray(), problem.syndrome(error)
    places = np.linspace(1, 5, len(h))
    for check, node in zip(*h.nonzero(), strict=True):
        colour = ORANGE if syndrome[check] else GREY
        axes.plot([places[check], node], [1, 0], color=colour, lw=1.2, zorder=0)
    for place, bit in zip(places, syndrome, strict=True):
        axes.scatter(place, 1, 520, ORANGE if bit else "white", marker="s", edgecolors="black")
        axes.text(place, 1.17, "unsatisfied" if bit else "satisfied", ha="center")
    for node, bit in enumerate(error):
        axes.scatter(node, 0, 480, BLUE if bit else "white", edgecolors="black")
    chosen = error.argmax()
    arrow = {"arrowstyle": "->", "color": BLUE, "lw": 1.5}
    text = "the agent updates this qubit next"
    axes.annotate(text, (chosen, -0.12), (chosen, -0.42), ha="center", color=BLUE, arrowprops=arrow)
    axes.text(-0.5, 1, "checks", ha="right", va="center")
    axes.text(-0.5, 0, "qubits", ha="right", va="center")
    axes.set(xlim=(-1.4, 6.5), ylim=(-0.55, 1.4), title="The agent sees the checks, not the error")
    axes.axis("off")


def mean_unsatisfied(agent):
    env = gym.make("QLDPC-SVNS-v0", code="BB144", error_rate=0.03, features=("residual",))
    total = np.zeros(STEPS)
    for seed in range(FRAMES):
        observation, _ = env.reset(seed=seed)
        for step in range(STEPS):
            total[step] += observation["residual"].sum()
            observation, _, terminated, _, _ = env.step(agent(observation))
            if terminated:
                break
    return total / FRAMES


def draw_overview(steane, learned):
    figure = Figure(figsize=(9.5, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_graph(left, steane, np.array([0, 0, 0, 0, 1, 0, 0]))
    right.plot(mean_unsatisfied(FixedOrder()), color="#666666", ls="--", label="fixed order")
    right.plot(mean_unsatisfied(learned), color=BLUE, label="learned order")
    right.set(xlim=(0, STEPS), ylim=(0, None), ylabel="unsatisfied checks")
    right.set_xlabel("updates (each qubit has one turn in every 144)")
    right.set_title("A learned order satisfies them sooner")
    right.legend(title=f"BB144, p = 0.03, mean of {FRAMES} frames", frameon=False)
    right.spines[["top", "right"]].set_visible(False)
    figure.savefig("overview.png", dpi=130)


def draw_decoding():
    env = gym.make("QLDPC-QSVNS-v0", code="BB288", error_rate=0.08, render_mode="rgb_array")
    agent, (observation, _) = MostUnsatisfied(), env.reset(seed=1)
    for _ in range(300):
        observation, *_ = env.step(agent(observation))
    Image.fromarray(env.render()).save("decoding.png")


if __name__ == "__main__":
    with contextlib.chdir(DOCS / "figures"):
        tutorial = run_tutorial()
        draw_overview(tutorial["steane"], tutorial["greedy"])
        draw_decoding()

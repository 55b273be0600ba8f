"""Pictures of a decoding in progress."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array

RENDER_MODES = ("ansi", "rgb_array")

_WIDTH, _HEIGHT, _PANEL, _MARGIN, _TOP = 768, 320, 232, 18, 56
_INK, _ALARM = "#222222", "#d55e00"
# Updated, remaining, then flipped by X, Z and Y.
_NODE_COLOURS = ("#b4b4b4", "#ececec", "#0072b2", "#009e73", "#cc79a7")


class Scene(NamedTuple):
    title: str
    progress: str
    decision: Array
    """For each node: 0, or 1, 2, 3 for X, Z, Y."""
    remaining: Array
    residual: Array
    last_node: int
    weights: Sequence[int]
    """The number of unsatisfied checks at the start and after each step."""
    words: tuple[str, str] = ("updated", "remaining")
    """For the nodes that are not `remaining`, and for those that are."""
    counted: str = "unsatisfied checks"
    """What `weights` counts."""
    marked: str = "unsatisfied"
    """The checks in `residual`."""

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.progress}, {self.weights[-1]} {self.counted}"

    @property
    def node_kinds(self) -> Array:
        return np.where(self.decision > 0, self.decision + 1, self.remaining)


def render_scene(scene: Scene, mode: str) -> Any:
    return _text(scene) if mode == "ansi" else _picture(scene)


def _text(scene: Scene, width: int = 72) -> str:
    """ASCII alone, which every console can print."""

    def wrapped(symbols: str, kinds: Array) -> list[str]:
        line = "".join(symbols[kind] for kind in kinds)
        return [line[start : start + width] for start in range(0, len(line), width)]

    weights = _thinned(scene.weights, width)
    return "\n".join(
        [
            scene.heading.encode("ascii", "backslashreplace").decode(),
            f"nodes (o {scene.words[1]}, . {scene.words[0]}, X Y Z flipped)",
            *wrapped(".oXZY", scene.node_kinds),
            f"checks (# {scene.marked})",
            *wrapped(".#", scene.residual),
            f"{scene.counted} over time, in ninths of the peak of {max(scene.weights)}",
            *wrapped("0123456789", -(-9 * weights // max(*scene.weights, 1))),
        ]
    )


def _picture(scene: Scene) -> Array:
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(13)
    draw.text((_MARGIN, 8), scene.heading, _INK, ImageFont.load_default(16))
    lefts = [_MARGIN + panel * (_PANEL + _MARGIN) for panel in range(3)]
    trace = f"{scene.counted.capitalize()} by step (peak {max(scene.weights)})"
    captions = "Nodes", "Checks", trace
    for left, caption in zip(lefts, captions, strict=True):
        draw.text((left, _TOP - 19), caption, _INK, font)
    _grid(draw, lefts[0], [_NODE_COLOURS[kind] for kind in scene.node_kinds], scene.last_node)
    _grid(draw, lefts[1], [_ALARM if bit else _NODE_COLOURS[1] for bit in scene.residual], -1)

    bottom, weights = _TOP + _PANEL, _thinned(scene.weights, _PANEL)
    xs = lefts[2] + np.linspace(0, _PANEL, len(weights))
    ys = bottom - _PANEL * weights / max(*scene.weights, 1)
    draw.line([(lefts[2], _TOP), (lefts[2], bottom), (lefts[2] + _PANEL, bottom)], _NODE_COLOURS[0])
    draw.line(list(zip(xs.tolist(), ys.tolist(), strict=True)), _ALARM, 2)

    labels = *scene.words, "X flip", "Z flip", "Y flip", scene.marked
    for index, (label, colour) in enumerate(zip(labels, (*_NODE_COLOURS, _ALARM), strict=True)):
        left = _MARGIN + 92 * index
        draw.rectangle((left, bottom + 11, left + 10, bottom + 21), colour)
        draw.text((left + 15, bottom + 8), label, _INK, font)
    return np.array(image)


def _grid(draw: Any, left: int, colours: list[str], marked: int) -> None:
    side = math.ceil(math.sqrt(len(colours)))
    pitch = _PANEL / side
    size = max(pitch - 2, 0)
    for index, colour in enumerate(colours):
        x, y = left + index % side * pitch, _TOP + index // side * pitch
        draw.rectangle((x, y, x + size, y + size), colour, _INK if index == marked else None)


def _thinned(weights: Sequence[int], count: int) -> Array:
    places = np.linspace(0, len(weights) - 1, min(count, len(weights))).round().astype(int)
    return np.array([weights[place] for place in places])

"""A cycle's timetable, as text and as a picture. A gate whose step is -1 is not yet placed."""

import math
from typing import Any

from qldpc_gym._types import Array
from qldpc_gym.cycles.gates import Gates

_KEY = "the qubit that each check meets in each step (R reset, M measured)"
_IDLE = "."
_CELL_WIDTH, _CELL_HEIGHT, _MARGIN, _TOP = 34, 18, 14, 58
_INK, _GATE_COLOURS = "#222222", {"Z": "#9fd0ee", "X": "#f5c08a"}
_OTHER_COLOURS = {"R": "#e2e2e2", "M": "#e2e2e2", _IDLE: "#fbeaea"}


def timetable_text(gates: Gates, steps: Array, title: str, span: int | None = None) -> str:
    """ASCII alone, which every console can print. `span` is the number of steps for gates."""
    rows = _table(gates, steps, span)
    left = max(len(row[0]) for row in rows)
    width = max(len(cell) for row in rows for cell in row[1:]) + 1
    lines = [row[0].ljust(left) + "".join(cell.rjust(width) for cell in row[1:]) for row in rows]
    heading = f"{title}: {_KEY}".encode("ascii", "backslashreplace").decode()
    return "\n".join([heading, *(line.rstrip() for line in lines)])


def timetable_picture(gates: Gates, steps: Array, title: str, span: int | None = None) -> Any:
    """A Pillow image, whose size depends only on the code and `span`. Long tables are folded."""
    from PIL import Image, ImageDraw, ImageFont

    header, *rows = _table(gates, steps, span)
    panel_width = (len(header) + 1) * _CELL_WIDTH
    panels = max(round(math.sqrt(2 * len(rows) * _CELL_HEIGHT / panel_width)), 1)
    height = math.ceil(len(rows) / panels)
    size = max(panels * panel_width, 440), _TOP + (height + 1) * _CELL_HEIGHT + _MARGIN
    image = Image.new("RGB", size, "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(12)
    draw.text((_MARGIN, 8), title, _INK, ImageFont.load_default(16))
    draw.text((_MARGIN, 32), _KEY[0].upper() + _KEY[1:], _INK, font)
    for panel in range(panels):
        for line, row in enumerate([header, *rows[panel * height : (panel + 1) * height]]):
            for place, cell in enumerate(row):
                x = _MARGIN + panel * panel_width + place * _CELL_WIDTH
                y = _TOP + line * _CELL_HEIGHT
                if line and place and cell:
                    colour = _OTHER_COLOURS.get(cell, _GATE_COLOURS[row[0][0]])
                    draw.rectangle((x, y, x + _CELL_WIDTH - 2, y + _CELL_HEIGHT - 2), colour)
                draw.text((x + _CELL_WIDTH // 2, y + _CELL_HEIGHT // 2), cell, _INK, font, "mm")
    return image


def _table(gates: Gates, steps: Array, span: int | None) -> list[list[str]]:
    columns = range(-1, (int(steps.max(initial=-1)) + 1 if span is None else span) + 1)
    rows = [["step", *map(str, columns)]]
    for check in range(gates.checks):
        own = gates.of_check(check)
        cells = dict(zip(steps[own].tolist(), map(str, gates.qubit[own]), strict=True))
        if cells.pop(-1, None) is None:
            first, last = min(cells, default=0), max(cells, default=-1)
            cells = dict.fromkeys(range(first, last), _IDLE) | cells
            cells |= {first - 1: "R", last + 1: "M"}
        rows.append([gates.check_name(check), *(cells.get(step, "") for step in columns)])
    return rows

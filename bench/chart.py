"""Draws the throughput chart as SVG: one panel of bars a workload, each on its own linear scale."""

from dataclasses import dataclass
from html import escape

from load import STREAMS
from report import millions
from servers import OURS
from workloads import BATCH_ROWS

COLUMNS = 2
MARGIN, TOP = 24, 84
PANEL_WIDTH, PANEL_HEIGHT = 420, 112
LABEL_WIDTH, LONGEST_BAR, BAR_HEIGHT, BAR_STEP = 100, 244, 16, 22
INK, FAINT, ACCENT, OTHERS = "#1f2328", "#59636e", "#0b62d6", "#aab3bd"


@dataclass(frozen=True)
class Panel:
    title: str
    note: str
    rates: dict[str, float]


def text(x: float, y: float, words: str, size: int = 13, fill: str = INK, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" font-size="{size}" fill="{fill}"{style}>{escape(words)}</text>'


def draw_panel(panel: Panel, left: int, top: int) -> list[str]:
    shapes = [text(left, top, panel.title, 14, style=' font-weight="bold"')]
    scale = LONGEST_BAR / max(panel.rates.values())
    start = left + LABEL_WIDTH
    for index, (name, rate) in enumerate(panel.rates.items()):
        y, length = top + 12 + index * BAR_STEP, rate * scale
        fill = ACCENT if name == OURS else OTHERS
        shapes += [
            text(left, y + 13, name, fill=FAINT),
            f'<rect x="{start}" y="{y}" width="{length:.1f}" height="{BAR_HEIGHT}" rx="2" fill="{fill}"/>',
            text(start + length + 6, y + 13, millions(rate)),
        ]
        if name == OURS:
            shapes.append(text(start + 6, y + 12, panel.note, 12, "#fff"))
    return shapes


def draw(panels: list[Panel]) -> str:
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = TOP + -(-len(panels) // COLUMNS) * PANEL_HEIGHT - 10
    title = "Millions of rows a second"
    method = f"One pyarrow caller, {STREAMS} lock-step streams, {BATCH_ROWS:,}-row batches of distinct rows."
    shapes = [
        f"<title>{title}, beside the Python UDF servers</title>",
        # Its own background keeps it readable on a dark page.
        f'<rect width="{width}" height="{height}" rx="6" fill="#fff"/>',
        text(MARGIN, 32, title, 18, style=' font-weight="bold"'),
        text(MARGIN, 52, f"{method} Each panel has its own scale.", fill=FAINT),
    ]
    for index, panel in enumerate(panels):
        row, column = divmod(index, COLUMNS)
        shapes += draw_panel(panel, MARGIN + column * PANEL_WIDTH, TOP + row * PANEL_HEIGHT)
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif">'
    )
    return "\n".join([opening, *shapes, "</svg>", ""])

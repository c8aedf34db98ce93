"""Prints Markdown."""

import math
from collections.abc import Sequence

ABSENT = "-"


def figure(value: float | None, unit: str = "") -> str:
    """A number to three significant digits."""
    if value is None:
        return ABSENT
    decimals = max(0, 2 - math.floor(math.log10(value))) if value > 0 else 0
    return f"{value:,.{decimals}f}{unit}"


def millions(rate: float | None) -> str:
    return figure(rate and rate / 1e6)


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator and denominator else None


def paragraph(text: str) -> None:
    print(f"\n{text}", flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    cells = [[cell.replace("<", r"\<") for cell in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    paragraph("\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells))

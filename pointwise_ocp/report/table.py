"""A table of text, for a terminal or a page."""

from collections.abc import Sequence
from dataclasses import dataclass

_WORDS = (
    "name",
    "where",
    "kind",
    "active",
    "from",
    "condition",
    "number",
    "centre",
    "stopped by",
    "schedule",
    "mostly from",
)


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    is_active: bool = False
    gauge: float | None = None
    """Where the value lies between its bounds, from 0 to 1."""
    colour: str | None = None


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    note: str = ""

    @property
    def are_words(self) -> list[bool]:
        return [column.partition(" [")[0] in _WORDS for column in self.columns]

    @property
    def has_gauges(self) -> bool:
        return any(row.gauge is not None for row in self.rows)

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in cells] for cells in (self.columns, *(row.cells for row in self.rows))]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if is_word else cell.rjust(width)
                for cell, width, is_word in zip(cells, widths, self.are_words, strict=True)
            ).rstrip()
            for cells in lines
        ]
        return "\n".join([self.title, *aligned, *[self.note] * bool(self.note)])


def printable(text: str) -> str:
    """A control character in a name must not steer a terminal."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)

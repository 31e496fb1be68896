"""A log's rows of cells: a workbook's sheets, or text split in the way that makes the most of it numbers and times."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

from ...errors import InputError
from ..cells import DELIMITERS, MAX_UNPACKED_BYTES, delimited, is_workbook, table_bytes
from ..files import decode, marked_encoding, require_few_rows
from ..workbook import Cell, DoubtfulZero, sheets
from .kinds import FAULT, NUMBER, STAMP, Row, kind
from .terminal import labelled_rows, without_prompts

MAX_ROWS = 500_000
SAMPLE_ROWS = 1000
"""The layout is told from this many."""
_STARTS_WITH_A_NUMBER = re.compile(r"\s*(?:[-+−]?[.,]?\d|(?:\w{3},? )?\w{3} +\d\d?,? (?:\d{4} )?\d\d?:)")
# A date with a month's name is one cell, and so are a time with its AM and a number with its degrees.
_WORD = re.compile(
    r'"([^"]*)"|((?:[A-Z][a-z]{2},? )?'
    r"(?:\d\d? [A-Z][a-z]{2,8} \d{4}|[A-Z][a-z]{2,8} +\d\d?(?:,? \d{4}| \S+:\d\d \d{4})?)"
    r"|(?:[+-] +(?=\d))?\S+(?: (?:[AaPp][Mm]|°?[CF])(?!\S))?)"
)


class Grid(NamedTuple):
    rows: list[Row]
    """Those that are not blank."""
    delimiter: str = ""
    sheet: str | None = None
    is_unfinished: bool = False
    """Whether the last line has no end, and so may be cut short."""


def grids(path: Path) -> list[Grid]:
    data = table_bytes(path)
    if is_workbook(data):
        return [
            Grid([(line, list(map(_text, cells))) for line, cells in sheet.rows], sheet=sheet.name)
            for sheet in sheets(data, path, MAX_UNPACKED_BYTES, MAX_ROWS)
            if not sheet.hidden.is_whole
        ]
    # A memory card's file may be padded with zeros.
    text = decode(data if marked_encoding(data) else data.rstrip(b"\0"), path)
    is_unfinished = not text.endswith("\n")
    require_few_rows(path, text.count("\n") + is_unfinished, MAX_ROWS)
    head = "\n".join(text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
    if rows := labelled_rows(head, text):
        return [Grid(rows, "=", None, is_unfinished)]
    # Dates and events hold spaces too, so spaces must do clearly better.
    delimiter = max(DELIMITERS + " ", key=lambda own: _merit(_split(head, own, path)) * (0.85 if own == " " else 1))
    return [Grid([row for row in _split(text, delimiter, path) if any(row[1])], delimiter, None, is_unfinished)]


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    text = without_prompts(text, delimiter)
    if delimiter != " ":
        return cast(Iterator[Row], delimited(text, delimiter, path))  # only a workbook has cells that are no text
    # Titles hold spaces, so a line of text is split only when it is known how many columns there are.
    return (
        (number, ["".join(word) for word in _WORD.findall(line)] if is_data else [line.strip()])
        for number, line in enumerate(text.split("\n"), 1)
        for is_data in [_STARTS_WITH_A_NUMBER.match(line.replace('"', "", 1))]
    )


def _merit(rows: Iterator[Row]) -> int:
    """The characters that turn out to be numbers and times."""
    total = 0
    try:
        for _, cells in itertools.islice(rows, SAMPLE_ROWS):
            if len(cells) > 1:
                total += sum(len(cell) for cell in cells[:12] if kind(cell) in (NUMBER, STAMP, FAULT))
    except InputError:
        pass  # If this is the best way all the same, the whole file's reading says what is wrong.
    return total


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, DoubtfulZero):
        return "=uncalculated"
    text = repr(cell).removesuffix(".0")
    return text + "0" * (text[-4:-3] == ".")  # so that the point cannot be taken for one of thousands

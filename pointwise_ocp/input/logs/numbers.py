"""A column's cells as numbers, quickly where they are plain."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..numerals import decimal_mark
from .kinds import NUMBER, kind, numeral_and_unit, value_of
from .records import Records

_PLAIN = {mark: re.compile(rf"[+-]? *(?:\d+\{mark}?\d*|\{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII) for mark in ".,"}


class Numbers(NamedTuple):
    values: np.ndarray
    """NaN where a cell holds no number."""
    units: set[str]
    """Those that stand in the cells."""


def read_numbers(records: Records, column: int) -> Numbers:
    """The values are the caller's to change."""
    if column not in records.numbers:
        records.numbers[column] = _read(records, column)
    values, units = records.numbers[column]
    return Numbers(values.copy(), units)


def _read(records: Records, column: int) -> Numbers:
    cells, units = records.column(column), set()
    mark = _mark(records, column, cells)
    is_plain = _PLAIN[mark].fullmatch

    def unusual(cell: str) -> float:
        if kind(cell) != NUMBER:
            return math.nan
        numeral, unit = numeral_and_unit(cell)
        units.add(unit)
        return float(numeral.replace(",", ".")) if is_plain(numeral) else value_of(numeral, mark)

    values = [float(cell.replace(",", ".").replace(" ", "")) if is_plain(cell) else unusual(cell) for cell in cells]
    return Numbers(np.array(values), units - {""})


def _mark(records: Records, column: int, cells: list[str]) -> str:
    """The decimal mark that the column proves, or else the file."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    others = (cell for index, own in enumerate(records.usual) if own == NUMBER for cell in records.sample(index))
    if not marked:
        return "."
    if proven := _proven(marked[:: len(marked) // 2000 + 1]) or _proven(others):
        return proven
    if not (doubtful := next((cell for cell in marked if kind(cell) == NUMBER), None)):
        return "."
    mark = "," if "," in doubtful else "."
    # Loggers keep their decimals, so 21,125 has three. But beside 950, or where the mark is foreign, it may be 21125.
    has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
    is_foreign = (mark, records.delimiter) == (",", ",")
    if is_foreign or (has_hundreds and (mark == "," or records.delimiter == ";")):
        raise InputError(
            f"{records.source}, row {records.lines[cells.index(doubtful)]}: {doubtful!r} in {records.named(column)} "
            f"is ambiguous: the {mark!r} may mark decimals or thousands. Export it without thousands separators, "
            "or with another number of decimals than three."
        )
    return mark


def _proven(cells: Iterable[str]) -> str | None:
    return next(filter(None, (decimal_mark(numeral_and_unit(cell)[0]) for cell in cells if kind(cell) == NUMBER)), None)

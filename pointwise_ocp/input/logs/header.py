"""The titles and units of the columns, from the rows above the readings."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from .kinds import BLANK, NUMBER, STAMP, TEXT, Row, shape
from .titles import is_time, is_usual_unit, tidied

_MOST_ROWS = 40
_COMMENT = re.compile(r"^(?:#+|%|//|;|!)\s*(?=[^\s#])(?:(?i:columns|fields):\s*)?")
_SEPARATORS = (r"\t", r";", r",", r"\|", r"\s{2,}", r"\s+(?![\s(\[°/])(?<!/ )", r"\s+")
_STATISTIC = re.compile(r"smp|avg|min|max|tot|std|tm[xn]|rn", re.IGNORECASE)
_OF_UNITS = re.compile(r"(?:y.|eng\w*\.? )?(?:units?|einheit(?:en)?)(?:.label)?:?", re.IGNORECASE)
_OF_NAMES = re.compile(r"(?:ch(?:annel)?\.?|tag|name|label|sensor)(?: ?(?:id|name|no\.?|comment))?:?|", re.IGNORECASE)


@dataclass
class Header:
    titles: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)
    """Its further rows, whose cells name the columns too."""
    line: int = 0
    last_line: int = 0
    names_a_time: bool = False

    def title(self, column: int) -> str:
        return next(iter(self.labels(column)), "")

    def unit(self, column: int) -> str:
        return "".join(self.units[column : column + 1])

    def labels(self, column: int) -> list[str]:
        return [row[column] for row in (self.titles, *self.others) if column < len(row) and row[column]]


class _Candidate(NamedTuple):
    line: int
    cells: list[str]
    names_a_time: bool
    is_of_units: bool
    merit: float


def find_header(above: list[Row], usual: str) -> Header:
    """`usual` is the shape of a row of readings."""
    candidates: list[_Candidate] = []
    for distance, (line, cells) in enumerate(reversed(above[-_MOST_ROWS:])):
        own = _candidate(line, header_cells(cells, usual), usual, distance)
        # A row that is neither of times nor of names is a header only next to the readings.
        if own and (own.names_a_time or distance == len(candidates) or _is_labelled(own)):
            candidates.append(own)
    main = max(candidates, key=lambda own: own.merit, default=None)
    if main is None or main.merit < 2:
        main = next((own for own in candidates[:1] if own.is_of_units), None)
    if main is None:
        return Header()
    near = [own for own in candidates if own is not main and (own.line >= main.line - 1 or _is_labelled(own))]
    of_units = [own for own in near if own.is_of_units]
    of_units.sort(key=lambda own: -sum(is_usual_unit(cell) and cell not in ("Min", "Max") for cell in own.cells))
    others = [own for own in near if own.line > main.line or _OF_NAMES.fullmatch(own.cells[0]) or own.names_a_time]
    return Header(
        main.cells,
        of_units[0].cells if of_units else [],
        [own.cells for own in others if not own.is_of_units or (own.names_a_time and own.line > main.line)],
        main.line,
        candidates[0].line,
        any(own.names_a_time for own in (main, *others)),
    )


def header_cells(cells: list[str], usual: str) -> list[str]:
    """Without a comment's mark, and split anew if the row has other separators than the readings."""
    filled = list(filter(None, cells))
    if cells[0] and len(filled) == len(usual) and any(cells[len(usual) :]) and BLANK not in usual:
        cells = filled  # Titles that were lined up by extra tabs.
    if len(filled) > 1 or not cells[0]:
        is_marked_apart = cells[0] in ("#", "%") and len(cells) == len(usual) + 1 and usual.startswith(STAMP)
        return [tidied(cell) for cell in (_COMMENT.sub("", cells[0]), *cells[1:])][is_marked_apart:]
    for separator in _SEPARATORS:
        parts = [tidied(part).strip('"') for part in re.split(separator, _COMMENT.sub("", cells[0][:5000]))]
        if STAMP * 2 in usual[:-1] and len(parts) == len(usual) - 1 > 1 and not is_time(parts[usual.index(STAMP) + 1]):
            parts.insert(usual.index(STAMP), parts[usual.index(STAMP)])  # one title for the date and the time
        is_plausible = any(map(is_time, parts)) or all(map(is_usual_unit, parts)) or separator in "\\t;,"
        if len(parts) == len(usual) and is_plausible:
            return parts
    return cells[:1]


def _is_labelled(row: _Candidate) -> bool:
    return bool(_OF_UNITS.fullmatch(row.cells[0]) or _OF_NAMES.fullmatch(row.cells[0]))


def _candidate(line: int, cells: list[str], usual: str, distance: int) -> _Candidate | None:
    kinds = shape(cells)
    if len(kinds) < 2 or STAMP in kinds or kinds[0] == NUMBER or (TEXT not in kinds and kinds[0] != BLANK):
        return None
    padded = cells + [""] * len(usual)
    clocks = [column for column, own in enumerate(usual) if own == STAMP]
    timed = [column for column in clocks or range(len(usual)) if is_time(padded[column])]
    numeric = [column for column, own in enumerate(usual) if own == NUMBER and column not in timed[:1]]
    if numeric[:1] == [0] and len(numeric) > 1:
        del numeric[0]  # A counter or a time often goes without a title.
    named = [padded[column] for column in numeric if padded[column]]
    is_of_units = bool(_OF_UNITS.fullmatch(cells[0])) or (
        2 * sum(is_usual_unit(cell) or bool(_STATISTIC.fullmatch(cell)) for cell in named) > len(named)
        or (cells[0] == "TS" or (distance < 3 and is_usual_unit(cells[0]) and cells[0][0] in "[(s"))
    )
    merit = 3 * len(set(named)) / max(len(numeric), 1) - 0.3 * min(distance, 4) - 2 * is_of_units
    merit += 2 if timed else 1.5 * (not padded[(clocks or [0])[0]])
    merit -= (NUMBER in kinds) * 0.5 + cells[0].endswith((":", "=")) * 1.5
    found = _Candidate(line, cells, bool(timed), is_of_units, merit)
    return found if NUMBER not in kinds or timed or _is_labelled(found) else None

"""The unit of a column's readings, wherever the file states it."""

import re

from ...errors import InputError
from .intervals import has_segments
from .kinds import NUMBER, TEXT
from .records import Records
from .titles import is_usual_unit, name_and_unit, temperature_unit, understood

_UNIT_SETTING = re.compile(r"(?i)[#\s]*(?:temp\w*\.? )?(?:units?|scale|einheit)[\s:=]+(.+?)\s*")
_OF_UNITS = re.compile(r"(?i)(?:\w+[ _])?units?(?: ?\d+)?")


def stated_unit(records: Records, column: int, in_cells: set[str]) -> str:
    """From the title, the row of units, the cells or the column beside them; or else the settings."""
    header = records.header
    labels = header.labels(column)
    in_title = next(filter(None, (name_and_unit(label)[1] for label in labels)), "")
    if (
        in_title in ("C", "F", "K")
        and labels[0][-1] == in_title
        and {labels[0][:-1] + own for own in "AB"} & set(header.titles)
    ):
        in_title = ""  # as in Temp A, Temp B, Temp C
    texts = [
        text
        for text in (header.unit(column), in_title, *sorted(in_cells | _beside(records, column)))
        if text.strip("-()[] ")
    ]
    if len({unit for text in texts if (unit := understood(text))}) > 1:
        raise InputError(
            f"{records.source}: {records.named(column)} is said to be in {' and in '.join(dict.fromkeys(texts))}. "
            "Keep one unit for the column."
        )
    if texts or has_segments(records):
        return next(filter(understood, texts), "".join(texts[:1]))
    settings = (_UNIT_SETTING.fullmatch(" ".join(cells)[:100]) for _, cells in records.settings)
    units = {temperature_unit(match[1]) for match in settings if match}
    return (units.pop() or "") if len(units) == 1 else ""


def _beside(records: Records, column: int) -> set[str]:
    """Those in a column of units on its right, or else in the only one. A lone K may be a thermocouple's type."""
    titled = [other for other in range(len(records.usual)) if _OF_UNITS.fullmatch(records.header.title(other))]
    is_on_the_left = titled == [column - 1] and NUMBER not in records.usual[1:column]
    other = column - 1 if is_on_the_left else column + 1
    if records.usual[other : other + 1] != TEXT:
        return set()
    cells = {re.sub(r"(?i)^.*temp ", "", cell) for cell in set(records.column(other)) if cell}
    is_untitled = not records.header.title(other) and all(len(cell) > 1 and is_usual_unit(cell) for cell in cells)
    return cells if other in titled or is_untitled else set()

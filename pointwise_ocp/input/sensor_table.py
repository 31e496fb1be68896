"""A table of sensors: columns x, y[, z], target[, weight, lower, upper, name], as people save them."""

import difflib
import itertools
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, suggestion, warn
from ..model.observations import MAX_POINTS, Observations
from ..value_checks import one_of
from .cells import Cell, Rows, readings
from .numerals import NumberReader

_MAX_TITLE_ROWS = 200
_NUMERIC = ("x", "y", "z", "target", "weight", "lower", "upper")
_COLUMNS = {
    **{name: name for name in (*_NUMERIC, "name")},
    **{f"{name}s": name for name in ("target", "weight", "name")},
    **{f"{axis} {word}": axis for axis in "xyz" for word in ("position", "coordinate")},
    **{f"{side} {word}": side for side in ("lower", "upper") for word in ("bound", "limit")},
    **{f"target {word}": "target" for word in ("temperature", "temp", "value")},
    "sensor name": "name",
}
_NAME_STAND_INS = ("sensor", "label", "id")
_SUMMARY_NAMES = ("total", "totals", "sum", "average", "mean")
_UNIT = r"[mcdkuμ]?m|in|inch|ft|k|°? ?[cf]|deg ?[cf]|kelvin|celsius|-"


class _Header(NamedTuple):
    line: int
    titles: list[str]
    rows: Rows
    """Those below it."""


def read_observations(
    path: str | Path,
    dimension: int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a delimited text file or an .xlsx workbook. For `dimension=2`, a constant z is dropped."""
    path = Path(path)
    if decimal is not None:
        one_of("observations.decimal", decimal, (".", ","))
    header = _find_header(path, sheet, encoding)
    columns = _columns(path, header)
    rows = _data_rows(path, header, columns)
    numeric = [name for name in _NUMERIC if name in columns]
    read_number = NumberReader((row[columns[name]] for row in rows.values() for name in numeric), decimal)

    def value(line: int, name: str) -> float | None:
        cell = rows[line][columns[name]]
        try:
            if cell == "" and name in "xyz":
                raise InputError("the cell is empty. Fill it in, or delete the row.")
            return None if cell == "" else read_number(cell)
        except InputError as error:
            raise InputError(f"{path}, row {line}, column {header.titles[columns[name]]!r}: {error}") from None

    if dimension == 2 and "z" in columns and len({row[columns["z"]] for row in rows.values()}) == 1:
        numeric.remove("z")
    values = {name: [value(line, name) for line in rows] for name in numeric}
    if dimension == 2 and len(set(values.get("z", ()))) == 1:
        del values["z"]
    points = [[float(c or 0) for c in point] for point in zip(*(values[a] for a in "xyz" if a in values), strict=True)]
    names = [_text(row[columns["name"]]) for row in rows.values()] if "name" in columns else None
    origins = [f"{path}, row {line}" for line in rows]
    if names and len(names) > 1 and names[-1].lower().strip(" :") in _SUMMARY_NAMES:
        raise InputError(f"{origins[-1]}: {names[-1]!r} looks like a summary, not a sensor. Delete or rename the row.")
    return Observations(
        points, values.get("target"), values.get("weight"), values.get("lower"), values.get("upper"), names, origins
    )


def _find_header(path: Path, sheet: str | None, encoding: str | None) -> _Header:
    found: dict[str | None, _Header] = {}
    sheets, failure = [], None
    for name, rows in readings(path, encoding):
        sheets.append(name)
        if name in found or (sheet is not None and name not in (sheet, None)):
            continue
        try:
            candidates = itertools.islice(((line, row) for line, row in rows if any(row)), _MAX_TITLE_ROWS)
            for line, row in candidates:
                titles = [_text(cell) for cell in row]
                known = [_COLUMNS.get(_split_title(title)[0]) for title in titles]
                # A title such as "sensors, x, y" is no header: a header also says what is wanted.
                if {"x", "y"} <= set(known):
                    found[name] = _Header(line, titles, rows)
                    if {"target", "lower", "upper"} & set(known):
                        break
        except InputError as error:
            failure = error
    if sheet is not None and None not in sheets and sheet not in sheets:
        raise InputError(f"{path}: there is no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    if len(found) > 1:
        raise InputError(f"{path}: several sheets hold sensors: {', '.join(map(str, found))}. Set observations.sheet.")
    if not found:
        raise failure or InputError(
            f"{path}: no header row names the columns x and y. Put one above the numbers, such as x,y,target, "
            "and separate the columns by commas, semicolons or tabs."
        )
    return next(iter(found.values()))


def _split_title(title: str) -> tuple[str, str]:
    """'X [mm]' and 'x_mm' both give ('x', 'mm')."""
    text = " ".join(
        re.sub(r"[_\s\ufeff\u200b]", " ", unicodedata.normalize("NFKC", title[:200]).lower()).strip("# ").split()
    )
    match = re.fullmatch(r"(.+?) ?[(\[{](.*)[)\]}]", text) or re.fullmatch(rf"(.+?)(?: in | ?[/,] ?| )({_UNIT})", text)
    name, unit = match.groups() if match else (text, "")
    return name.replace("-", " ").strip(" :*"), re.sub(r"^in |°|deg| ", "", unit)


def _columns(path: Path, header: _Header) -> dict[str, int]:
    where = f"{path}, row {header.line}"
    parts = [_split_title(title) for title in header.titles]
    columns: dict[str, int] = {}
    for index, (name, _) in enumerate(parts):
        if name in _COLUMNS and columns.setdefault(_COLUMNS[name], index) != index:
            twins = f"{header.titles[columns[_COLUMNS[name]]]!r} and {header.titles[index]!r}"
            raise InputError(f"{where}: the columns {twins} both mean {_COLUMNS[name]}. Rename or remove one.")
    if not columns.keys() & {"target", "lower", "upper"}:
        raise InputError(f"{where}: there is no column target among {', '.join(header.titles)}. Add or rename one.")
    for group in ("xyz", ("target", "lower", "upper")):
        if len(units := {parts[columns[name]][1] for name in group if name in columns} - {""}) > 1:
            raise InputError(f"{where}: the columns mix the units {' and '.join(sorted(units))}. Convert them to one.")
    absent = [name for name in _NUMERIC[3:] if name not in columns]
    for index, (name, _) in enumerate(parts):
        if name in _NAME_STAND_INS:
            columns.setdefault("name", index)
        elif name not in _COLUMNS and (near := difflib.get_close_matches(name.partition(" ")[0], absent, 1, 0.75)):
            warn(f"{where}: the column {header.titles[index]!r} is ignored. If it is the {near[0]}, name it so.")
        elif name not in _COLUMNS and re.search(r"\b(min|max|minimum|maximum|limit)\b", name):
            warn(f"{where}: the column {header.titles[index]!r} is ignored. If it is a bound, name it lower or upper.")
    return columns


def _data_rows(path: Path, header: _Header, columns: dict[str, int]) -> dict[int, list[Cell]]:
    width = max(index for index, title in enumerate(header.titles) if title) + 1
    rows: dict[int, list[Cell]] = {}
    for line, row in header.rows:
        filled = [cell for cell in row if cell != ""]
        is_comment = bool(filled) and _is_comment(filled, row[0], is_name=columns.get("name") == 0)
        if is_comment and columns.get("name") == 0 and len(filled) > 3:
            warn(f"{path}, row {line} is skipped as a comment. If {filled[0]!r} is a sensor, drop the #.")
        is_units = not rows and all(re.fullmatch(rf"[(\[]?({_UNIT})[)\]]?", _text(cell).lower()) for cell in filled)
        row = row + [""] * (width - len(row))
        if is_comment or is_units or all(row[index] == "" for index in columns.values()):
            continue
        if any(isinstance(cell, str) and re.match(r"[+-]?\d", cell) for cell in row[width:]) or (
            any(row[len(header.titles) :]) and not any(isinstance(cell, float) for cell in row)
        ):
            raise InputError(
                f"{path}, row {line}: there are more cells than the header's {width}. "
                "With decimal commas, separate the columns by semicolons; put quotes around text with commas."
            )
        rows[line] = row
        if len(rows) > MAX_POINTS:
            raise InputError(
                f"{path}: the table has more than {MAX_POINTS:,} points, which is the limit. Thin them out."
            )
    if not rows:
        raise InputError(f"{path}: there are no rows below the header. Add one for each sensor.")
    return rows


def _is_comment(filled: list[Cell], first: Cell, is_name: bool) -> bool:
    """A row that begins with #, but not with a name like #12 or a spreadsheet's #N/A."""
    if len(filled) == 1:
        return _text(filled[0]).startswith("#")
    is_value = re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+)", _text(first)) or (is_name and re.match(r"# ?\d", _text(first)))
    return _text(first).startswith("#") and not is_value


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell

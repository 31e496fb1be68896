"""The cells of a delimited text file or a workbook, before anything is known of their meaning."""

import csv
import io
import itertools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import MEGABYTE, decode, require_file

MAX_TABLE_BYTES = 50 * MEGABYTE
_MAX_COLUMNS = 1000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]
"""Each row with the number that an editor shows for it."""


def readings(path: Path, encoding: str | None) -> Iterator[tuple[str | None, Rows]]:
    """Each way to read the file: a workbook's sheets with their names, or text with each delimiter."""
    require_file(path, MAX_TABLE_BYTES)
    data = path.read_bytes()
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: old or encrypted Excel files cannot be read. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, path)
        return
    text = decode(data, path, encoding)
    for delimiter in "\t;,|":
        yield None, _delimited(text, delimiter, path)


def _delimited(text: str, delimiter: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        line = 1
        for row in reader:
            # Strict quoting would refuse `"a" ,b`; what must not pass is a quote that swallows other rows.
            if any(part.count(delimiter) >= max(len(row) - 1, 2) for cell in row for part in cell.split("\n")[1:]):
                raise csv.Error("a quotation mark is not closed")
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Mend the row, or export the table again.") from None


def _sheets(data: bytes, path: Path) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_TABLE_BYTES:
            raise InputError(
                f"{path}: unpacked, the workbook exceeds the limit of {4 * MAX_TABLE_BYTES // MEGABYTE} MB."
            )
        values, formulas = (openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: this is no readable .xlsx workbook ({error}). Save it again as .xlsx or .csv."
        ) from None
    for sheet in values.worksheets:
        yield sheet.title, _sheet_rows(sheet, formulas[sheet.title])


def _sheet_rows(values: Any, formulas: Any) -> Rows:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size
    for line, row, sources in zip(itertools.count(1), values.iter_rows(), formulas.iter_rows(values_only=True)):
        yield line, [_cell(cell, source) for cell, source in zip(row[:_MAX_COLUMNS], sources, strict=False)]


def _cell(cell: Any, source: Any) -> Cell:
    """A formula that was never calculated stays as its text, so that it cannot pass for a blank."""
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        return float(cell.value)
    value = source if cell.value is None and cell.data_type != "str" else cell.value
    return "" if value is None else str(value).strip()

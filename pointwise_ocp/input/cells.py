"""The cells of a delimited text file or a workbook, before anything is known of their meaning."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .files import MEGABYTE, decode, require_file
from .workbook import Cell, Hidden, sheets

MAX_TABLE_BYTES = 50 * MEGABYTE
MAX_UNPACKED_BYTES = 4 * MAX_TABLE_BYTES
DELIMITERS = "\t;,|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Rows = Iterator[tuple[int, list[Cell]]]
"""Each row with the number that an editor shows for it."""


class Reading(NamedTuple):
    rows: Rows
    sheet: str | None = None
    hidden: Hidden | None = None
    suffixes: Sequence[str] = ()
    delimiter: str = ""


def readings(path: Path, encoding: str | None) -> Iterator[Reading]:
    """Each way to read the file: a workbook's sheets with their names, or text with each delimiter."""
    data = table_bytes(path)
    if is_workbook(data):
        yield from (Reading(*sheet) for sheet in sheets(data, path, MAX_UNPACKED_BYTES))
        return
    text = decode(data, path, encoding)
    for delimiter in DELIMITERS:
        yield Reading(delimited(text, delimiter, path), delimiter=delimiter)


def table_bytes(path: Path) -> bytes:
    require_file(path, MAX_TABLE_BYTES)
    data = path.read_bytes()
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: old or encrypted Excel files cannot be read. Save it as .xlsx or .csv.")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def delimited(text: str, delimiter: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        line = 1
        for row in reader:
            # Strict quoting would refuse `"a" ,b`; what must not pass is a quote that swallows other rows.
            if reader.line_num > line and any(
                part.count(delimiter) >= max(len(row) - 1, 2) for cell in row for part in cell.split("\n")[1:]
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Mend the row, or export the table again.") from None

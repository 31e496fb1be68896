"""The cells of an .xlsx workbook as its user sees them: merged ones filled in, and no placeholder for a value."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from ..errors import InputError
from .files import MEGABYTE, require_few_rows

_MAX_COLUMNS = 1000
_LAST_ROW = 1 << 20
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NUMERAL = re.compile(r"[-+−]?[\d.,][\d.,\s]*(e[-+]?\d+)?", re.IGNORECASE)


class Uncalculated(str):
    """The text of a formula for which the workbook holds no value, or only a placeholder."""


class DoubtfulZero(float):
    """The value of a formula in a sheet whose formulas are all 0, with no sign that they were ever calculated."""


class DamagedWorkbook(InputError):
    pass


Cell = str | float


class _Merged(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Hidden:
    """What a sheet's user does not see. Its rows and columns count from 1, and are known once it is being read."""

    is_whole: bool = False
    rows: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)


class Sheet(NamedTuple):
    rows: Iterator[tuple[int, list[Cell]]]
    """Numbered, and read when they are asked for."""
    name: str
    hidden: Hidden
    suffixes: list[str]
    """The texts that the workbook's formats show beside numbers, such as °F."""


def sheets(data: bytes, path: Path, most_bytes: int, most_rows: int | None = None) -> Iterator[Sheet]:
    with _reading(f"{path}: this is no readable .xlsx workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if (size := sum(entry.file_size for entry in archive.infolist())) > most_bytes:
            raise InputError(
                f"{path}: unpacked, the workbook has {size:,} bytes; the limit is {most_bytes:,} "
                f"({most_bytes // MEGABYTE} MB). Save the table alone, as .csv."
            )
        if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
            raise InputError(f"{path}: .ods and .xlsb workbooks cannot be read. Save it as .xlsx or .csv.")
        if most_rows is not None:
            # Counted in the bytes, since parsing that many takes a minute.
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            require_few_rows(path, sum(part.count(b"</row>") + part.count(b":row>") for part in parts), most_rows)
        book = _Book(_transitional(archive) or data, path)
    for name, part in book.parts.items():
        hidden = Hidden(name in book.hidden_sheets)
        yield Sheet(book.rows(name, part, hidden), name, hidden, book.suffixes)


def _transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A Strict workbook in the usual namespaces, which alone openpyxl knows. None for any other."""
    if "_rels/.rels" not in archive.namelist() or _STRICT not in archive.read("_rels/.rels"):
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            content = re.sub(rb"(=\s*[\"'])" + _STRICT + rb"(\w+)/", rb"\1" + _USUAL + rb"\2/2006/", archive.read(name))
            target.writestr(name, content)
    return copy.getvalue()


@contextmanager
def _reading(failure: str) -> Iterator[None]:
    """openpyxl answers damage with any kind of error, and warns of styles and extensions that do not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())[:200] or type(error).__name__
        raise DamagedWorkbook(f"{failure} ({cause}). Save it again as .xlsx or .csv.") from None


class _Book:
    def __init__(self, data: bytes, path: Path) -> None:
        from openpyxl.reader.excel import ExcelReader

        values, formulas = (ExcelReader(io.BytesIO(data), True, data_only=only, keep_links=False) for only in (1, 0))
        values.read()
        formulas.read()
        self._path, self._archive, self._values, self._formulas = path, values.archive, values.wb, formulas.wb
        self.parts = {sheet.name: to.target for sheet, to in values.parser.find_sheets() if "worksheet" in to.Type}
        self.hidden_sheets = {sheet.name for sheet, _ in values.parser.find_sheets() if sheet.state != "visible"}
        # Read from the file, because openpyxl takes an absent fullCalcOnLoad as true.
        calculation: dict[str, str] = {}
        self._scan(values.parser.workbook_part_name, {"calcPr": calculation.update})
        self._awaits_calculation = calculation.get("fullCalcOnLoad") in ("1", "true") or (
            calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in ("0", "false")
        )
        formats: list[dict[str, str]] = []
        if "xl/styles.xml" in self._archive.namelist():
            self._scan("xl/styles.xml", {"numFmt": formats.append})
        self.suffixes = [text for each in formats if (text := _literal(each.get("formatCode", "")))]
        self._is_from_excel = any(part.endswith("calcChain.xml") for part in self._archive.namelist())

    def rows(self, name: str, part: str, hidden: Hidden) -> Iterator[tuple[int, list[Cell]]]:
        failure = f"{self._path}: the sheet {name!r} is damaged"
        with _reading(failure):
            merged, has_formulas = self._survey(part, hidden)
            rows = _filled_in(self._cells(name, has_formulas), merged)
        while True:
            with _reading(failure):
                batch = [row for _, row in zip(range(1000), rows, strict=False)]
            if not batch:
                return
            yield from batch

    def _scan(self, part: str, handlers: dict[str, Callable[[dict[str, str]], None]]) -> None:
        def start(tag: str, attributes: dict[str, str]) -> None:
            if handler := handlers.get(tag.rpartition(":")[2]):
                handler(attributes)

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        with self._archive.open(part) as file:
            parser.ParseFile(file)

    def _survey(self, part: str, hidden: Hidden) -> tuple[list[_Merged], bool]:
        """What openpyxl's streaming reader passes over: merged and hidden cells, and rows out of order."""
        from openpyxl.utils import range_boundaries

        merged, has_formulas, last = [], False, 0

        def row(attributes: dict[str, str]) -> None:
            nonlocal last
            previous, last = last, int(float(attributes.get("r", last + 1)))
            if not previous < last <= _LAST_ROW:
                raise ValueError(f"row {last} follows row {previous}")
            if attributes.get("hidden") in ("1", "true"):
                hidden.rows.add(last)

        def column(attributes: dict[str, str]) -> None:
            if attributes.get("hidden") in ("1", "true"):
                hidden.columns.update(range(int(attributes["min"]), min(int(attributes["max"]), _MAX_COLUMNS) + 1))

        def formula(_: dict[str, str]) -> None:
            nonlocal has_formulas
            has_formulas = True

        def merge(attributes: dict[str, str]) -> None:
            left, top, right, bottom = range_boundaries(attributes["ref"])
            merged.append(_Merged(left or 1, top or 1, min(right or _MAX_COLUMNS, _MAX_COLUMNS), bottom or _LAST_ROW))

        self._scan(part, {"row": row, "col": column, "f": formula, "mergeCell": merge})
        return merged, has_formulas

    def _cells(self, name: str, has_formulas: bool) -> Iterator[list[Cell]]:
        values, formulas = self._values[name], self._formulas[name]
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs record a wrong size
        if not has_formulas:
            yield from ([_plain(value) for value in row[:_MAX_COLUMNS]] for row in values.iter_rows(values_only=True))
            return

        def pairs() -> Iterator[Iterator[tuple[Any, Any]]]:
            for row, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
                yield zip(row[:_MAX_COLUMNS], sources, strict=False)

        is_trusted = self._is_from_excel or any(
            source.data_type == "f" and cell.value for row in pairs() for cell, source in row
        )
        for row in pairs():
            yield [
                self._calculated(cell, source, is_trusted) if source.data_type == "f" else _plain(cell.value)
                for cell, source in row
            ]

    def _calculated(self, cell: Any, source: Any, is_trusted: bool) -> Cell:
        """Programs that write formulas without calculating them leave no value, or 0."""
        is_blank = cell.value is None and cell.data_type != "str"
        if is_blank or (self._awaits_calculation and cell.value == 0):
            return Uncalculated(getattr(source.value, "text", source.value))
        return DoubtfulZero(0) if cell.value == 0 and not is_trusted else _plain(cell.value)


def _literal(number_format: str) -> str:
    """What its first section shows as it stands: text in quotes, letters after a backslash, and a degree sign."""
    pieces = re.findall(r'"([^"]*)"|\\(.)|(°[CF]?)', number_format.partition(";")[0])
    return "".join(map("".join, pieces)).strip()


def _plain(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _filled_in(rows: Iterator[list[Cell]], merged: list[_Merged]) -> Iterator[tuple[int, list[Cell]]]:
    """A merged cell counts in each row that it spans, and a number in each column too.

    A row with nothing of its own is the lower part of the one above, and is left out.
    """
    waiting = sorted(merged, key=lambda block: -block.top)
    spanning: list[tuple[_Merged, list[Cell]]] = []
    for line, row in enumerate(rows, 1):
        spanning = [(block, cells) for block, cells in spanning if block.bottom >= line]
        while waiting and waiting[-1].top == line:
            block = waiting.pop()
            value = row[block.left - 1] if block.left <= len(row) else ""
            is_number = isinstance(value, float | Uncalculated) or _NUMERAL.fullmatch(value)
            spanning.append((block, [value, *[value if is_number else ""] * (block.right - block.left)]))
        if not any(cell != "" for cell in row):
            continue
        own = list(row)
        for block, cells in spanning:
            for target in (row, own):
                target += [""] * (block.right - len(target))
            row[block.left - 1 : block.right] = cells
            own[block.left - 1 : block.right] = cells if block.top == line else [""] * len(cells)
        if any(cell != "" for cell in own):
            yield line, row

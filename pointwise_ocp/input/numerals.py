"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Iterable

from ..errors import InputError
from .workbook import Cell

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_WITH_UNIT = re.compile(r"""([+\-−]?[\d.,](?:[\d.,\s'\u2019]*\d)?(?:[eE][+-]?\d+)?)\s*((?:[^\W\d]|[°℃℉%"']).*)""")
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?")


class NumberReader:
    """Reads 1,234 and 1.234 by the decimal mark that the table's other numbers prove."""

    def __init__(self, cells: Iterable[Cell], decimal: str | None, key: str) -> None:
        """`key` is the option that gives `decimal`."""
        self.guessed: list[str] = []
        """The numbers like 1.200 whose point is taken for a decimal one, although nothing proves that."""
        self._declared, self._key = decimal, key
        self._proven = {decimal_mark(_tidied(cell)) for cell in cells if isinstance(cell, str)} - {None}

    def __call__(self, cell: Cell) -> float:
        if isinstance(cell, float):
            return cell
        text = _tidied(cell)
        mark = self._declared or decimal_mark(text) or self._assumed_mark(text)
        whole, _, fraction = text.partition(mark)
        if _is_grouped(whole, _OTHER_MARK[mark]):
            whole = whole.replace(_OTHER_MARK[mark], "")
        plain = f"{whole}.{fraction}" if mark in text else whole
        if _OTHER_MARK[mark] in whole or not _PLAIN.fullmatch(plain):
            mend = (
                "with no unit, or add a [units] table"
                if re.match(r"[^#]*\d", cell)
                else "or leave the cell empty for none"
            )
            raise InputError(f"{cell[:40]!r} is not a number. Give a plain number, {mend}.")
        return float(plain)

    def _assumed_mark(self, text: str) -> str:
        mark = "," if "," in text else "."
        if mark not in text or self._proven == {mark}:
            return mark
        if mark == "." and not self._proven:
            self.guessed.append(text)
            return mark
        raise InputError(
            f"{text!r} is ambiguous: the {mark!r} may mark decimals or thousands. "
            f'Set {self._key} to "." or ",", or drop the thousands separators.'
        )


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """("20,5", "°C") for "20,5 °C"."""
    match = isinstance(cell, str) and len(cell) < 100 and not is_numeral(cell) and _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def is_numeral(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_PLAIN.fullmatch(re.sub(r"(?<=\d)[.,]|[.,](?=\d)", "", _tidied(cell))))


def _tidied(text: str) -> str:
    text = text.replace("\u2212", "-").removeprefix("'")
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED_GROUPS.fullmatch(text) else text


def _is_grouped(text: str, separator: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{separator}\d{{3}})+", text))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this number alone proves, if any."""
    marks = re.findall(r"[.,]", text)
    if len(marks) > 1:
        return marks[-1] if marks[-1] != marks[0] else _OTHER_MARK[marks[0]]
    return marks[0] if marks and not _is_grouped(text, marks[0]) else None

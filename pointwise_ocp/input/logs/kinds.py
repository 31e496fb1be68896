"""What a cell holds, as one letter, so that a row's shape is a short string."""

import functools
import math
import re

from ...errors import InputError
from ..numerals import NumberReader, decimal_mark, split_unit
from .stamps import stamp
from .titles import is_usual_unit

BLANK, NUMBER, STAMP, FAULT, TEXT = " nsft"
Row = tuple[int, list[str]]
"""With the number that an editor shows for it."""

_FAULT_WORDS = re.compile(
    r"[-+]? ?(?:nan|nan\(ind\)|inf(?:inity)?|∞|1[.,]#\w+|n/?a|n\.a\.|null|none|o\.?l\.?|ov[flr]?|ovld|ovrflw|o/[crl]"
    r"|(?:over|under)[ _-]?(?:load|range|flow)?|out of range|open[ _-]?(?:t/?c|circuit)?|otc|burn ?out|break|short"
    r"|err(?:or)?\b.*|fault|fail(?:ed)?|invalid|bad|skip|missing|no ?(?:data|probe|sensor)|disconnected|lo|hi)"
    r"|#(?:n/a|nv|[a-z/0]+[!?])|[-+*#?_.<>^–—x ]+",
    re.IGNORECASE,
)
_SIGN_APART = re.compile(r"^([+-]) +")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+")
_LONGEST = 100
_READERS = {mark: NumberReader((), mark, "") for mark in ".,"}
_PLAIN = re.compile(r"([-+]?) *(\d{1,13}(?:[.,]\d+)?(?:[eE][-+]?\d+)?)( ?°?[CF])?", re.ASCII)


@functools.lru_cache(4096)
def kind(cell: str) -> str:
    if not cell or len(cell) > _LONGEST:
        return TEXT if cell else BLANK
    if _PLAIN.fullmatch(cell):
        return NUMBER
    if _FAULT_WORDS.fullmatch(cell):
        return FAULT
    if stamp(cell):
        return STAMP
    numeral, unit = numeral_and_unit(cell)
    return TEXT if (unit and not is_usual_unit(unit)) or math.isnan(value_of(numeral, ".")) else NUMBER


def value_of(numeral: str, mark: str) -> float:
    """NaN if it is no number. The decimal mark is `mark`, unless the numeral proves the other."""
    try:
        return _READERS[decimal_mark(numeral) or mark](numeral)
    except InputError:
        return math.nan


def shape(cells: list[str]) -> str:
    return "".join(map(kind, cells)).rstrip()


def numeral_and_unit(cell: str) -> tuple[str, str]:
    if plain := _PLAIN.fullmatch(cell):
        return plain[1] + plain[2], (plain[3] or "").strip()
    numeral, unit = split_unit(_SIGN_APART.sub(r"\1", cell.translate(_FULL_WIDTH)))
    return str(numeral), unit

"""What a cell holds, as one letter, so that a row's shape is a short string."""

import functools
import re

from ..numerals import is_numeral, split_unit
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
_LONGEST = 100


@functools.lru_cache(4096)
def kind(cell: str) -> str:
    if not cell or len(cell) > _LONGEST:
        return TEXT if cell else BLANK
    if _FAULT_WORDS.fullmatch(cell):
        return FAULT
    if stamp(cell):
        return STAMP
    numeral, unit = numeral_and_unit(cell)
    return NUMBER if is_numeral(numeral) and (not unit or is_usual_unit(unit)) else TEXT


def shape(cells: list[str]) -> str:
    return "".join(map(kind, cells)).rstrip()


def numeral_and_unit(cell: str) -> tuple[str, str]:
    numeral, unit = split_unit(_SIGN_APART.sub(r"\1", cell))
    return str(numeral), unit

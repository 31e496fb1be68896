"""One cell's date and time, taken apart but not yet interpreted: that takes the whole column."""

import functools
import re
import unicodedata
from typing import NamedTuple

_HALVES = {"am": 0, "pm": 12, "午前": 0, "午後": 12, "上午": 0, "下午": 12, "오전": 0, "오후": 12}
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,6}(?::\d{1,3}){1,4})(?![\d:])(?:[.,](\d+))?(?: ?([ap])\.? ?m\b\.?)?"
    r"(?: ?(z|utc|gmt|bst|[a-z]{1,2}[sd]t|[cwe]et|mes?z)(?![a-z]))?(?: ?([+-]\d\d?(?::?\d\d)?)$)?",
    re.IGNORECASE | re.ASCII,
)
_SUMMER_ZONE = re.compile(r"[a-z]{1,2}dt|[cwe]est|bst|mesz", re.IGNORECASE)
_RESPELLINGS = (
    (re.compile(r"^((?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)"), r"\1 \2:\3:\4"),
    (re.compile(r"(?<=\d[ T_])(\d\d?)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d+$| [AP]M$)"), r"\1:\2:\3"),
    (re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)$"), r"\1:\2"),
    (re.compile(r"(\d+) ?[h時时] ?(\d\d?) ?(?:min|m|分) ?(\d\d?(?:[.,]\d+)?) ?[s秒]"), r"\1:\2:\3"),
)
# English, German, French, Spanish, Italian, Portuguese and Dutch, by their beginnings and without accents.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_WEEKDAY = re.compile(r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so)\b")
_NUMERIC_DATE = re.compile(r"(\d{1,4})(?: ?([-/.年]) ?(\d\d?))(?: ?(?:\2|月) ?(\d{1,4}))?")


class Day(NamedTuple):
    """A date's numbers in the order in which they stand, or a count of days."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...]
    """How they may be meant, the likeliest first, such as "dmy". Empty for a count."""


class Stamp(NamedTuple):
    day: Day | None
    fields: str = ""
    """The clock's numbers with their colons."""
    fraction: str = ""
    half: int | None = None
    """0 for AM, 12 for PM."""
    offset: int | None = None
    """Seconds ahead of UTC; or for a named zone, of its winter time."""
    is_negative: bool = False


def stamp(text: str) -> Stamp | None:
    if not 2 < len(text) < 70:
        return None
    if not (clock := _CLOCK.search(text)):
        for pattern, spelling in _RESPELLINGS:
            text, count = pattern.subn(spelling, text)
            if count:
                break
        if not (clock := _CLOCK.search(text)):
            day = _day(text)
            return Stamp(day) if day and len(day.numbers) == 3 and not text.isdigit() else None
    fields, fraction, letter, zone, shift = clock.groups()
    rest, half = text[: clock.start()] + text[clock.end() :], _HALVES[letter.lower() + "m"] if letter else None
    if half is None and (word := rest.rstrip()[-2:].lower()) in _HALVES:
        rest, half = rest.rstrip()[:-2], _HALVES[word]
    day = None
    if rest.strip("+-[]' ") and not (day := _day(rest)):
        return None
    return Stamp(day, fields, fraction or "", half, _offset(zone, shift) if zone or shift else None, rest == "-")


@functools.lru_cache(100)
def _offset(zone: str | None, shift: str | None) -> int:
    if not shift:
        return 3600 * bool(_SUMMER_ZONE.fullmatch(zone or ""))
    digits = shift[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return (3600 * int(hours) + 60 * int(minutes)) * (-1 if shift[0] == "-" else 1)


@functools.lru_cache(4096)
def _day(text: str) -> Day | None:
    text = "".join(own for own in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(own))
    # A spreadsheet shows a duration of more than a day as a date in January 1900.
    if count := re.fullmatch(r"(?:1900-01-(\d\d)|(\d{1,4}) ?(?:d|days?|\.)?,?) ?", text):
        return Day((int(count[1] or count[2]),), ())
    text = re.sub(r"(?<=\d)(?:t$|st|nd|rd|th)|\b(?:at|de)\b", "", _WEEKDAY.sub("", text)).strip(" ,._-[]'日")
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return Day(tuple(map(int, compact.groups())), ("ymd",))
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = match.groups()
        if third is None:
            return Day((int(first), int(second)), ("dm", "md")) if len(first) <= 2 else None
        orders: tuple[str, ...]
        orders = ("ymd",) if len(first) == 4 else ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd")
        # Where points part a date, the month is not written first.
        orders = tuple(order for order in orders if (mark, order) != (".", "mdy"))
        return None if 3 in (len(first), len(third)) else Day((int(first), int(second), int(third)), orders)
    return _named_day(re.findall(r"\d+|[^\W\d_]+|[^-/., ]", text))


def _named_day(parts: list[str]) -> Day | None:
    words = [part for part in parts if not part.isdecimal()]
    if len(words) != 1 or len(parts) not in (2, 3) or any(len(part) > 4 for part in parts if part.isdecimal()):
        return None
    month = next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, words[0])), None)
    numbers = [part for part in parts if part.isdecimal()]
    if month is None:
        return None
    is_middle = parts[1] == words[0] and len(numbers[-1]) <= 2
    orders = (
        ("md",)
        if len(numbers) == 1
        else ("myd",)
        if len(numbers[0]) == 4
        else ("mdy", "myd")
        if is_middle
        else ("mdy",)
    )
    return Day((month, *map(int, numbers)), orders)

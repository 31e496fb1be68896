"""What the title of a logger's column says: a name, a unit, and whether it is a time."""

import functools
import re
import unicodedata

from ...units.spelling import is_known

SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_UNITS = {
    "us": r"[uμ]s(?:ecs?)?|micros(?:econds?)?",
    "ms": r"ms(?:ecs?)?|milli(?:s|secs?|seconds?)",
    "s": r"s|se[ck]s?|second[eis]?s?|sekunden?|segundos?",
    "min": r"mins?|minut(?:e[ns]?|os?|i)",
    "h": r"h|hrs?|hours?|stunden?|heures?|horas",
    "d": r"d|days?|tage|jours|d[ií]as",
}
# The degree sign comes in every state of decay.
_DEGREE = r"(?:Â?°|[o?*˚゚\ufffd]|ï¿1⁄2|deg(?:rees?)?|grad)"
_TEMPERATURES = {
    "°C": rf"{_DEGREE}?[ ._]*(?:c|celsius|centigrade)",
    "°F": rf"{_DEGREE}?[ ._]*(?:f|fahrenheit)",
    "K": rf"{_DEGREE}?[ ._]*(?:k|kelvin)",
}
_OTHER_UNITS = (
    r"[mk]?v(?:dc|ac|olts?)?|ma|amps?|[mk]?w(?:atts?)?(?:/c?m\^?2)?|%(?: ?r\.?[hf]\.?)?|[cm]?m|ft|met(?:er|re)s?|feet"
    r"|[hkm]?pa|m?bar|psi|k?ohms?|ω|hz|lux|(?:m\^?3|l)/(?:s|min|h|d)"
)
_TIME_WORD = re.compile(
    r"(?<![a-z])(?:(?:date|run|up|unix|log)?time(?:stamp)?|elapsed|epoch|x value|year|yy(?:yy)?|date|datum"
    r"|fecha|duration|dauer"
    r"|(?:uhr|mess|lauf)?zeit(?:stempel|punkt)?|temps|heure|tiempo|tempo|hora|tijd|tid|aika|czas|[cč]as)(?![a-z])"
    r"|время|時間|时间|時刻|日時|日付|日期"
)
_COUNTER = re.compile(
    r"(?:#|no?|nr|i|id|idx|index|num(?:ber)?|row|line|item|point|place|count(?:er)?|seq(?:uence)?|unnamed: 0"
    r"|(?:scan|sweep|sample|rec(?:ord)?|reading)s?(?: sweep)?(?: ?(?:#|no|nr|num(?:ber)?|id|index))?)\.?"
)
_ASIDE = re.compile(r"\b(?:alarm|serial|status|events?|comments?|flags?)(?![a-z])")
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
_TRAILING = re.compile(r"(?: in |\s*[,/]\s*|[ _]+|(?=°)|(?<=[Tt]emp)(?=[CF]$))")


def tidied(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:300].replace("º", "°").replace("˚", "°"))
    return " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())


def words(title: str) -> str:
    """In lower case, with "ElapsedTime" and "elapsed_time" alike."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", tidied(title)).lower()


def time_unit(text: str) -> str | None:
    return _spelled(text, _TIME_UNITS)


def temperature_unit(text: str) -> str | None:
    return _spelled(text, _TEMPERATURES)


@functools.lru_cache(1000)
def is_usual_unit(text: str) -> bool:
    """Pint cannot tell a unit from a word: to it "TS" is a terasiemens."""
    return bool(temperature_unit(text) or time_unit(text) or re.fullmatch(_OTHER_UNITS, _bare(text), re.IGNORECASE))


def understood(text: str) -> str | None:
    """The unit as the rest of the package reads it."""
    text = _bare(text)
    return temperature_unit(text) or (text if text and is_known(text) else None)


def name_and_unit(title: str) -> tuple[str, str]:
    """("Temp (S/N 7)", "°C") for "Temp, °C (S/N 7)". The unit is as it stands, or empty."""
    title = tidied(title)
    brackets = list(_BRACKETED.finditer(title))
    for match in reversed(brackets):
        inner = match[match.lastindex or 0].strip().removeprefix("in ")
        if is_usual_unit(inner) or ((match[1] or re.search(r"[/^]", inner)) and understood(inner)):
            return " ".join((title[: match.start()] + " " + title[match.end() :]).split()) or title, inner
    head = title[: brackets[0].start()].rstrip() if brackets else title
    for gap in _TRAILING.finditer(head):
        name, unit = head[: gap.start()].strip(), head[gap.end() :]
        # "Probe F" and "Sensor H" are names, but "Temp F" is not.
        is_sure = len(unit) > 1 or not set(gap[0]) <= set(" _") or _is_measured_in(name, unit)
        if name and is_sure and is_usual_unit(unit) and (not time_unit(unit) or _is_measured_in(name, unit)):
            return name + title[len(head) :], unit
    if first := re.match(r"°[CF]\b", title):
        return title, first[0]
    if brackets and brackets[-1].end() == len(title) and re.fullmatch(r"(?i)[kmμu]?(?:j|btu|gpm|inch(?:es)?)", inner):
        return head or title, inner
    return title, title if len(title) > 1 and temperature_unit(title) and title.lower() != "of" else ""


def has_time_word(title: str) -> bool:
    return bool(_TIME_WORD.search(words(title)))


def is_time(title: str) -> bool:
    name, unit = name_and_unit(title)
    if unit and not time_unit(unit) and unit != "m":
        return False
    is_a_unit = time_unit(name.removesuffix("()")) and (len(name) > 1 or name in "sh") and name != "Min"
    return bool(has_time_word(name) or is_a_unit or time_unit(unit) or re.fullmatch(r"t ?\d*|TS", name))


def is_counter(title: str) -> bool:
    return bool(_COUNTER.fullmatch(words(title)))


def is_aside(title: str) -> bool:
    """Whether its numbers are about the readings, and none themselves."""
    return is_counter(title) or bool(_ASIDE.search(words(title)))


def _is_measured_in(name: str, unit: str) -> bool:
    if time_unit(unit):
        return bool(has_time_word(name) or name == "t")
    return bool(re.search(r"temp|^t\d+$", name.lower()) and temperature_unit(unit))


def _bare(text: str) -> str:
    text = tidied(text)
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def _spelled(text: str, spellings: dict[str, str]) -> str | None:
    text = _bare(text).removesuffix(".")
    return next((unit for unit, pattern in spellings.items() if re.fullmatch(pattern, text, re.IGNORECASE)), None)

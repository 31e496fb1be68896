"""Logs captured from a serial port: the terminal's time before each line, and readings with their labels."""

import itertools
import re

from .kinds import Row

_PROMPT = re.compile(r"^(?:\[([\d/.T -]*\d:\d\d:[\d.:]+)\]|([\d/.T -]*\d:\d\d:[\d.]+) ->) *(.*)", re.MULTILINE)
_LEADING_TIME = re.compile(r"\[?([\d/.T -]*\d:\d\d:\d\d(?:\.\d+)?(?: [AP]M)?)\]?(?: ->)?")
_LABELLED = re.compile(
    r"([^\W\d][\w ()°/.\[\]]{0,40}?) ?[:=] *"
    r"((?:[-+]?\d[\d.:]*|nan|inf|ovf)(?: ?(?:[°*]?[CF]|%|m?s)(?![\w:=]))?)(?![\w-])",
    re.IGNORECASE,
)


def without_prompts(text: str, delimiter: str) -> str:
    """With the time of "11:55:20.123 -> 21.5,22.0" as a column."""
    if not _PROMPT.search(text, 0, 10_000):
        return text
    has_begun = False

    def column(match: re.Match[str]) -> str:
        nonlocal has_begun
        has_begun |= bool(re.match(r"[-+]?\d", match[3]))
        return (match[1] or match[2] if has_begun else "Clock time") + delimiter + match[3]

    return _PROMPT.sub(column, text)


def labelled_rows(head: str, text: str) -> list[Row]:
    """Lines such as "t=10 T1=21.5" as a table with a header. Empty unless nearly all of the head's lines are so."""
    lines = [line for line in head.split("\n") if re.search(r"\d", line)]
    found = [tuple(cells) for line in lines if len(cells := _cells(line)) > 1]
    if len(found) <= 0.8 * len(lines) or 2 * len(set(found)) > len(found):
        return []
    titles = list(dict.fromkeys(label for labels in found for label in labels))
    rows = [
        (number, [cells.get(title, "") for title in titles] if len(cells := _cells(line)) > 1 else ["# " + line])
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip()
    ]
    return [(0, titles), *itertools.dropwhile(lambda row: len(row[1]) == 1, rows)]


def _cells(line: str) -> dict[str, str]:
    time = _LEADING_TIME.match(line := line[:1000])
    pairs = _LABELLED.findall(line, time.end() if time else 0)
    cells = {label.strip(): value for label, value in pairs}
    # A label that comes twice does not tell its readings apart.
    return ({"Clock time": time[1]} if time else {}) | cells if len(cells) == len(pairs) else {}

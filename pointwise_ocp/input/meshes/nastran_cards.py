"""The syntax of Nastran's bulk data: cards in small, large or free fields, through all included files."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError, warn
from .listing import cut_off
from .text import Includes, read_text

_INCLUDE = re.compile(r"""\n[ \t]*INCLUDE(?![A-Z])[ \t,]*(?:'([^']*)'|"([^"]*)"|([^\s$]*))[^\n]*""", re.IGNORECASE)
_BEGIN = re.compile(r"\n[ \t]*BEGIN[ \t]+([^\n$]*)[^\n]*", re.IGNORECASE)
_END = re.compile(r"\n[ \t]*ENDDATA", re.IGNORECASE)
_SMALL, _LARGE = ([slice(start, start + width) for start in range(8, 72, width)] for width in (8, 16))


def read_cards(path: Path) -> Iterator[list[str]]:
    """Each card's name in capitals, and then its fields, with those of its continuations."""
    card: list[str] = []
    for line in _bulk_data(path).upper().split("\n"):
        line = line.partition("$")[0].rstrip()
        if not line or line.startswith(("#", "//")):
            continue
        if "," in line[:80]:
            head, *fields = (word.strip() for word in line.split(","))
            width = 4 if "*" in head else 8
            if head[:1].isdigit():  # a continuation with no first field
                head, fields = "", [head, *fields]
            if len(fields) == width + 1 and not re.match(r"[-.\d]", fields[-1]):  # a continuation's mark
                fields.pop()
            fields += [""] * (-len(fields) % width)
        else:
            line = line.expandtabs(8)
            head = line[:8].strip()
            fields = [line[columns].strip() for columns in (_LARGE if "*" in head else _SMALL)]
        if head.startswith("="):
            raise InputError("cards that are replicated with '=' are not supported. Export every card written out.")
        if head and head[0] not in "+*":
            if card:
                yield card
            card = [head.rstrip("* ")]
        card += fields if card else ()
    if card:
        yield card


def _bulk_data(path: Path) -> str:
    text = "".join(_expanded(read_text(path), path, Includes(path)))
    end = _END.search(text)
    text = text[: end.start()] if end else text
    beginnings = list(_BEGIN.finditer(text))
    for other in (own[1].strip() for own in beginnings if own[1].strip().upper() != "BULK"):
        raise InputError(f"BEGIN {other[:40]} is not supported. Export the model as one section of bulk data.")
    if not end:
        if beginnings:
            raise cut_off("its bulk data have no ENDDATA")
        warn("the file has no ENDDATA. If it was cut off, the mesh is incomplete.")
    return _BEGIN.sub("", text[beginnings[0].start() :]) if beginnings else text


def _expanded(text: str, path: Path, includes: Includes) -> Iterator[str]:
    text, position = f"\n{text}", 0
    end = _END.search(text)
    for match in _INCLUDE.finditer(text, 0, end.start() if end else len(text)):
        yield text[position : match.start()]
        name = re.sub(r"\s*\n\s*", "", match[1] or match[2] or match[3] or "").strip()
        with includes.entering(name, path) as (inner_path, inner_text):
            inner = "".join(_expanded(inner_text, inner_path, includes))
        # Nastran stops at an included ENDDATA, which silently drops what follows. Other readers go on.
        if (stop := _END.search(inner)) and re.search(r"\n(?!ENDDATA)[A-Z]", text[match.end() :], re.IGNORECASE):
            warn(f"{inner_path.name} has an ENDDATA; what follows its INCLUDE is read all the same.")
            inner = inner[: stop.start()]
        yield inner
        position = match.end()
    yield text[position:]

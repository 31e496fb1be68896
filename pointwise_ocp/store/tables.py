"""CSV and JSON files, at full precision."""

import csv
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .folder import atomically


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], encoding: str = "utf-8") -> None:
    """The columns are all the rows' keys; a row that lacks one has a blank there."""
    with atomically(path) as draft, draft.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: as_text(value) for key, value in row.items()} for row in rows)


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """One with text, which Excel reads as UTF-8 only after a mark."""
    is_plain = all(value.isascii() for row in rows for value in row.values() if isinstance(value, str))
    write_csv(path, rows, "utf-8" if is_plain else "utf-8-sig")


def write_columns(path: Path, titles: Sequence[str], columns: np.ndarray) -> None:
    """Of numbers, with a blank for one that is not finite."""
    encoding = "utf-8" if all(title.isascii() for title in titles) else "utf-8-sig"
    with atomically(path) as draft, draft.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerow(titles)
        for row in np.where(np.isfinite(columns), columns, np.nan).T:
            file.write(",".join(map(repr, row.tolist())).replace("nan", "") + "\r\n")


def write_json(path: Path, content: Any, has_long_lists: bool = False) -> None:
    """With `has_long_lists`, a list of numbers takes one line, which is several times quicker."""
    text = _by_lists(content) if has_long_lists else json.dumps(_without_nan(content), indent=1, ensure_ascii=False)
    with atomically(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _by_lists(content: Any, newline: str = "\n") -> str:
    inner = newline + " "
    if isinstance(content, Mapping) and content:
        entries = (f"{inner}{_by_lists(str(key))}: {_by_lists(value, inner)}" for key, value in content.items())
        return f"{{{','.join(entries)}{newline}}}"
    if isinstance(content, list | tuple) and content and isinstance(content[0], Mapping | list | tuple):
        return f"[{','.join(inner + _by_lists(value, inner) for value in content)}{newline}]"
    try:
        return json.dumps(content, ensure_ascii=False, allow_nan=False)
    except ValueError:
        return json.dumps(_without_nan(content), ensure_ascii=False)


def as_text(value: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula; after an apostrophe it shows it."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def _without_nan(content: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(content, Mapping):
        return {key: _without_nan(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_without_nan(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content

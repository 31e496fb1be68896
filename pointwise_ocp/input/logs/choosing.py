"""The column that the user means by a name or a number."""

import re
from collections.abc import Callable

from ...errors import InputError, nearest_name
from .header import Header
from .records import Records
from .roles import Roles
from .titles import name_and_unit, tidied

_MOST_LISTED = 30


def chosen_column(records: Records, roles: Roles, wanted: str | int | None) -> int:
    if wanted is None:
        found = roles.readings
        fault = f"there are {len(found) or 'no'} columns of readings"
    elif isinstance(wanted, str):
        found = matching_columns(records, roles, wanted)
        fault = f"{wanted!r} fits {len(found)} columns" if found else f"there is no column {wanted!r}"
    else:
        found = [wanted - 1] if 1 <= wanted <= len(records.usual) else []
        fault = f"there is no column {wanted}, since they count from 1 to {len(records.usual)}"
    if len(found) == 1 and found[0] not in roles.of_time:
        return found[0]
    if len(found) == 1:
        fault = f"{records.named(found[0])} holds the time, not readings"
    titles = {column: records.header.title(column) for column in (found if len(found) > 1 else roles.readings)}
    nearest = nearest_name(wanted, titles.values()) if isinstance(wanted, str) and not found else None
    listed = [f"{column + 1} {title!r}" if title else str(column + 1) for column, title in titles.items()]
    if not listed:
        raise InputError(f"{records.source}: {fault}. Export the log with a column of numbers beside the times.")
    raise InputError(
        f"{records.source}: {fault}. {f'Did you mean {nearest!r}? ' * bool(nearest)}Choose one by its name or number: "
        f"{', '.join(listed[:_MOST_LISTED])}{', ...' * (len(listed) > _MOST_LISTED)}."
    )


def matching_columns(records: Records, roles: Roles, wanted: str) -> list[int]:
    """By the strictest test that any column passes. Readings go before their alarms and times."""
    header, wanted = records.header, tidied(wanted)
    name, unit = name_and_unit(wanted)
    tests: list[Callable[[int], bool]] = [
        lambda column: header.title(column) == wanted,
        lambda column: bare_name(header, column) == wanted,
        lambda column: _folded(wanted) in (_folded(header.title(column)), _folded(bare_name(header, column))),
        lambda column: any(
            _folded(wanted) in (_folded(own), _folded(name_and_unit(own)[0])) for own in header.labels(column)
        ),
        lambda column: (
            bool(unit)
            and _folded(name) == _folded(header.title(column))
            and _folded(unit) == _folded(header.unit(column))
        ),
        lambda column: any(_words(wanted) in _words(name_and_unit(own)[0]) for own in header.labels(column)),
    ]
    # A table of settings may give each channel a label: "CH1, near, ...".
    labelled = {
        _folded(cells[0]) for _, cells in records.settings if cells[1:] and _folded(cells[1]) == _folded(wanted)
    }
    tests.append(lambda column: _folded(bare_name(header, column)) in labelled - {""})
    for test in tests if _folded(wanted) else ():
        if found := [column for column in range(len(records.usual)) if test(column)]:
            return [column for column in found if column in roles.readings] or found
    return []


def bare_name(header: Header, column: int) -> str:
    return name_and_unit(header.title(column))[0]


def _folded(text: str) -> str:
    return re.sub(r"[\s_]", "", text.casefold())


def _words(text: str) -> str:
    """So that "T1" is no part of "T10", nor "1" of "1.5"."""
    return " " + " ".join(re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", text.casefold())) + " "

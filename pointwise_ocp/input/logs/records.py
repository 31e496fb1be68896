"""Which rows of a log are settings, which the header, and which records of a time with its readings."""

import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, warn
from .header import Header, find_header, header_cells
from .kinds import BLANK, FAULT, NUMBER, STAMP, TEXT, Row, kind, shape
from .splitting import SAMPLE_ROWS, Grid
from .titles import is_time

_DIGIT_FIRST = re.compile(r"[-+−'\[]? *[.,]?\d")
_FIRST_TIME = re.compile(f"[^{STAMP}]*{STAMP}+|[^{NUMBER}]*{NUMBER}")
_STATISTIC = re.compile(r"(?i)(?:min(?:imum)?|max(?:imum)?|mean|average|avg|count|std ?(?:dev)?)\.?")
_MOST_FOOTER_ROWS = 50
_MOST_COLUMNS = 1000
_WORDS_FIRST = re.compile(f" *{TEXT}")


@dataclass
class Records:
    source: str
    """The file, and the sheet if there are several."""
    delimiter: str
    header: Header
    usual: str
    """The kind of cell that each column mostly holds."""
    settings: list[Row]
    """The rows above the first record."""
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    """The rows of text among and below the records."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many rows, by what they are."""
    is_unfinished: bool = False
    numbers: dict[int, tuple[np.ndarray, set[str]]] = field(default_factory=dict)
    """The columns that have been read as numbers."""

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def sample(self, index: int) -> list[str]:
        """Some of a column's filled cells, from all its length."""
        rows = self.rows[:20] + self.rows[20 :: len(self.rows) // 200 + 1]
        return [row[index] for row in rows if index < len(row) and row[index]]

    def text(self, row: int, columns: list[int]) -> str:
        return " ".join(self.rows[row][column] for column in columns if column < len(self.rows[row])).strip()

    def named(self, column: int) -> str:
        return f"column {title!r}" if (title := self.header.title(column)) else f"column {column + 1}"


def find_records(grid: Grid, source: str) -> Records | None:
    sample = grid.rows[:SAMPLE_ROWS]
    shapes = [shape(cells) for _, cells in sample]
    keys = [_key(own) for own in shapes]
    votes = defaultdict[tuple[int, str, bool], float](float)
    for key in filter(None, keys):
        # Settings can outnumber the records of a short log, but they begin with words and seldom hold a time.
        votes[key] += (5 if key[1] == STAMP else 1) * (0.1 if key[2] else 1)
    if not votes:
        return None
    best = max(votes, key=votes.__getitem__)
    matches = [index for index, key in enumerate(keys) if key == best]
    usual = _usual_shape([shapes[index] for index in matches[len(matches) // 4 :]])
    first, header = _first_record(sample, shapes, matches, usual)
    # Records without readings, such as events, may come before it.
    floor = header.last_line if header.titles else sample[first][0] - 50
    for index in range(first - 1, -1, -1):
        is_timed = shapes[index][best[0] : best[0] + 1] == best[1] and len(sample[index][1]) > 1
        if sample[index][0] <= floor or not (header.titles or is_timed):
            break
        first = index if is_timed or not header.titles else first
    records = Records(source, grid.delimiter, header, usual, sample[:first])
    _sort_rows(records, grid.rows[first:], best[0] if best[2] else None)
    records.left_out["row of text"] += sum(line > header.last_line > 0 for line, _ in sample[:first])
    records.is_unfinished = grid.is_unfinished and records.lines[-1:] == [grid.rows[-1][0]]
    _leave_out_misshapen(records)
    width = min(max(len(header.titles), len(usual), *map(len, records.rows)), _MOST_COLUMNS)
    columns = ("".join(map(kind, records.sample(column))) for column in range(width))
    records.usual = "".join(map(_usual_kind, columns))
    return records if records.rows else None


def _key(kinds: str) -> tuple[int, str, bool] | None:
    """Where a row's time seems to be, of which kind, and whether words come first."""
    count = kinds.count(NUMBER) + kinds.count(FAULT)
    if not (match := _FIRST_TIME.match(kinds)) or count + (STAMP in kinds or kinds[0] == BLANK) < 2:
        return None
    return match.end() - 1, match[0][-1], bool(_WORDS_FIRST.match(kinds))


def _usual_kind(kinds: str) -> str:
    if 2 * kinds.count(STAMP) > len(kinds):
        return STAMP
    is_numeric = NUMBER in kinds and 5 * kinds.count(NUMBER) >= kinds.count(TEXT)
    return NUMBER if is_numeric or 2 * kinds.count(FAULT) > len(kinds) else TEXT if kinds else BLANK


def _usual_shape(shapes: list[str]) -> str:
    width = max(Counter(map(len, shapes)).items(), key=lambda own: (own[1], own[0]))[0]
    columns = itertools.islice(itertools.zip_longest(*shapes, fillvalue=BLANK), width)
    return "".join(_usual_kind("".join(column).replace(BLANK, "")) for column in columns)


def _first_record(sample: list[Row], shapes: list[str], matches: list[int], usual: str) -> tuple[int, Header]:
    """A table of settings may look like records too, so each run of such rows is tried, down to the longest."""
    runs = [
        [index for _, index in run] for _, run in itertools.groupby(enumerate(matches), lambda own: own[1] - own[0])
    ]
    longest, found, top = max(runs, key=len), [], 0
    for run in runs[: runs.index(longest) + 1]:
        header = find_header(sample[top : run[0]], usual)
        if header.names_a_time and (run is longest or len(header.titles) >= len(usual)):
            return run[0], header
        if run is longest or any(_fits(shapes[index], usual) for index in run):
            found.append((run[0], header))
        top = run[0] + len(run) if header.titles or found else top
    # A row or two of numbers just above a header are settings.
    first = found[0]
    return next((own for own in found if own[1].titles and own[0] < first[0] + 4), first)


def _fits(kinds: str, usual: str) -> bool:
    return len(kinds) >= len(usual) and (TEXT, NUMBER) not in zip(kinds, usual, strict=False)


def _sort_rows(records: Records, body: list[Row], time_after_words: int | None) -> None:
    header = records.header
    known = {tuple(filter(None, row)) for row in (header.titles, header.units, *header.others)}
    known |= {tuple(filter(None, cells)) for _, cells in records.settings}
    for index, (line, cells) in enumerate(body):
        if time_after_words is None:
            lead = cells[0] or next(filter(None, cells))
            is_record = bool(_DIGIT_FIRST.match(lead)) or kind(lead) == STAMP
            is_record = is_record or (
                kind(lead) == FAULT and (not cells[0] or bool({NUMBER, STAMP} & set(shape(cells))))
            )
        else:
            is_record = kind("".join(cells[time_after_words : time_after_words + 1])) in (NUMBER, STAMP)
        if is_record:
            records.lines.append(line)
            records.rows.append(cells)
            continue
        records.remarks.append((line, cells))
        if tuple(filter(None, cells)) in known:
            records.left_out["row of a repeated header"] += 1
        elif len(body) - index < _MOST_FOOTER_ROWS and _starts_statistics(cells):
            records.left_out["row of statistics"] += len(body) - index
            return
        elif _starts_another_table(records, line, cells):
            records.left_out["row of another table"] += len(body) - index
            return
        else:
            records.left_out["row of text"] += 1


def _starts_statistics(cells: list[str]) -> bool:
    """The head of a table whose rows could be taken for records."""
    return NUMBER not in shape(cells) and sum(bool(_STATISTIC.fullmatch(cell)) for cell in cells) > 1


def _starts_another_table(records: Records, line: int, cells: list[str]) -> bool:
    old = records.header.titles
    new = header_cells(cells, records.usual) if len(cells) > 1 or len(cells[0]) < 20 * len(old) else []
    common = [title for title in new if title and title in old]
    if len(new) < 2 or not common or list(filter(None, new)) == list(filter(None, old)) or STAMP in shape(new):
        return False
    has_same_time = any(own == other and is_time(own) for own, other in zip(old, new, strict=False))
    if len(common) < 2 and (not has_same_time or NUMBER in shape(new)):
        return False
    if not any(map(is_time, common)) and (any(map(is_time, old)) or new[0] != old[0]):
        return False  # the head of a table of statistics
    if len(common) > 1 or len(new) == len(old) > 2:
        raise InputError(
            f"{records.source}, row {line}: the header comes again with other columns than in row "
            f"{records.header.line}. Save each part as a file of its own."
        )
    warn(f"{records.source}, row {line}: another table begins here, and is not read.")
    return True


def _leave_out_misshapen(records: Records) -> None:
    """Rows whose cells cannot be told to their columns: two run together, or one with a gap between spaces."""
    header, rows = records.header, records.rows
    width = max(len(row) for row in (header.titles, *header.others))
    if not width and records.delimiter == "," and records.settings and len(records.usual) == 2:
        # One title above one column, split at its decimal commas?
        line, cells = records.settings[-1]
        if len(cells) == 1 and len(cells[0].split()) < 3 and not any("." in "".join(row) for row in rows[:100]):
            header, width = Header(cells, line=line), int(STAMP not in records.usual)
    if width and sum(NUMBER in shape(row[width:]) for row in rows[:100]) > len(rows[:100]) / 2:
        raise InputError(
            f"{records.source}, row {records.lines[0]}: the rows have more numbers than row {header.line} has titles. "
            "Give each column a title; if commas mark both decimals and columns, export it with semicolons."
        )
    lengths = Counter(map(len, rows))
    usual = lengths.most_common(1)[0][0] if rows else 0
    if records.is_unfinished and len(rows[-1]) < min(map(len, rows[-20:-1]), default=0):
        records.left_out["row cut short"] += 1
        del rows[-1], records.lines[-1]
        records.is_unfinished = False
    most, fewest = max(width, usual), max(width, usual) if records.delimiter == " " else 0
    bad = {
        index
        for index, row in enumerate(rows)
        if (len(row) > most and NUMBER in shape(row[most:]))
        or (len(row) < fewest and shape(row).count(NUMBER) > (STAMP not in records.usual))
        or (fewest and len(row) != usual and _is_prose(shape(row), records.usual))
    }
    if not bad:
        return
    fault = f"{records.source}, row {records.lines[min(bad)]} has {len(rows[min(bad)])} cells where {most} are due"
    if len(bad) > max(2, len(rows) / 5):
        raise InputError(f"{fault}, and {len(bad) - 1} more rows are amiss. Export it with commas, tabs or semicolons.")
    warn(f"{fault}, and is left out" + f", as are {len(bad) - 1} more" * (len(bad) > 1) + ".")
    records.left_out["row with too many or too few cells"] += len(bad)
    records.is_unfinished &= len(rows) - 1 not in bad
    records.lines = [line for index, line in enumerate(records.lines) if index not in bad]
    records.rows = [row for index, row in enumerate(rows) if index not in bad]


def _is_prose(kinds: str, usual: str) -> bool:
    """Such as "120 heater set to 50" between spaces, whose 50 is no reading."""
    return (TEXT, NUMBER) in zip(kinds, usual, strict=False) and NUMBER in kinds[kinds.index(TEXT) :]

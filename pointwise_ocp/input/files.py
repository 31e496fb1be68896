"""Reading a user's file as bytes or as text, however it was saved."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, warn

MEGABYTE = 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def blaming(source: Path | str) -> Iterator[None]:
    """Put the file's name in front of any message about bad input."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(str(source)):
            error.args = (f"{source}: {error}",)
        raise


def require_file(path: Path, limit: int) -> None:
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}. Check the path."
            )
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path}: the file has {size:,} bytes; the limit is {limit:,} ({limit // MEGABYTE} MB).")
    if size == 0:
        raise InputError(f"{path}: the file is empty. Save or export it again.")


def require_few_rows(path: Path, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{path}: the file has {count:,} rows; the limit is {limit:,}. Export a shorter span, or fewer readings."
        )


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in others:
            return encoding
    return None


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text, with Unix line ends."""
    declared = marked_encoding(data) or encoding
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f'{path}: the encoding {encoding!r} is unknown. Try "cp1250" or "shift_jis".') from None
    except UnicodeDecodeError:
        if declared:
            raise InputError(f"{path}: the file is not valid {declared}. Save it again as UTF-8.") from None
        warn(f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

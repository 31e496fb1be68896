"""Reading a CAD model only to look at it. Its cells then need not be fit to solve on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MAY_SKETCH = ContextVar("may_sketch", default=False)


@contextmanager
def sketching() -> Iterator[None]:
    token = MAY_SKETCH.set(True)
    try:
        yield
    finally:
        MAY_SKETCH.reset(token)

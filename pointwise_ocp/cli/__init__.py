"""The `pointwise-ocp` command."""

from collections.abc import Sequence

from .arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 a solver or check failed, 2 bad input, 130 interrupted."""
    arguments = parse(argv)
    from .session import execute

    return execute(arguments)

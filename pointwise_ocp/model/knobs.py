"""A parameter as UFL."""

import firedrake as fd
from ufl.algorithms.transformer import Transformer

# UFL keeps tables by type, and those that it made before Firedrake was imported lack Firedrake's Constant.
Transformer._handlers_cache.clear()


class Knob(fd.Constant):
    is_parameter = True

    def __repr__(self) -> str:
        """UFL sorts factors by this. With the value in it, a new value could give another form, and another kernel."""
        return f"Knob({self.name!r})"

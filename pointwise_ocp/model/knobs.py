"""A parameter as UFL."""

import firedrake as fd


class Knob(fd.Constant):
    is_parameter = True

    def __repr__(self) -> str:
        """UFL sorts factors by this. With the value in it, a new value could give another form, and another kernel."""
        return f"Knob({self.name!r})"

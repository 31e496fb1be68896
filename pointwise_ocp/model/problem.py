"""A checked problem, and the pair of it and its settings."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .model import Model
from .settings import Settings
from .statement import Statement
from .well_posedness import check_model


@dataclass(frozen=True, eq=False)
class Problem(Statement):
    """Minimise ½ Σ w (y(z) − target)² + λ/2 ‖u‖² subject to −div(κ∇y) + σy = f + u and the bounds.

    `mesh` is a Firedrake mesh, a Netgen mesh or a `Domain`. Everything is checked on construction.
    """

    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["model"] = Model(self)
        check_model(self.model)


class Case(NamedTuple):
    """A problem with its settings, to be unpacked: `solve(*case)`."""

    problem: Problem
    settings: Settings

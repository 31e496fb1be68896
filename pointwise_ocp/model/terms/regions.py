"""The terms of c ∂y/∂t − div(κ∇y) + σy = f."""

from collections.abc import Sequence

from ...units.dimensions import DIFFERENCE, LENGTH, POWER, TIME, VOLUME
from ..numpy_ufl import Expr
from .term import Datum, Term

CAPACITY = Datum("capacity", "c", POWER * TIME / VOLUME / DIFFERENCE, "greater than 0")


class Conduction(Term):
    name, text, is_the_papers = "conduction", "−div(κ∇y)", True
    data = (Datum("diffusion", "κ", POWER / LENGTH / DIFFERENCE, "greater than 0", may_be_tensor=True),)

    @staticmethod
    def flux(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (kappa,) = data
        return kappa * slope


class Reaction(Term):
    name, text, is_the_papers = "reaction", "+ σy", True
    data = (Datum("reaction", "σ", POWER / VOLUME / DIFFERENCE, "0 or more"),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (sigma,) = data
        return -sigma * y


class Source(Term):
    name, text, is_the_papers = "source", "= f", True
    data = (Datum("source", "f", POWER / VOLUME, may_hold_time=True),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (f,) = data
        return f


class Storage(Term):
    """c ∂y/∂t for a state that grows like exp(s t). From its matrix, and a level's with it, follows that for any s."""

    name, text = "storage", "c ∂y/∂t"
    data = (CAPACITY, Datum("shift", "s", TIME**-1))

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        capacity, shift = data
        return -shift * capacity * y

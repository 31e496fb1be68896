"""The terms of −div(κ∇y) + σy = f."""

from collections.abc import Sequence

from ..numpy_ufl import Expr
from .term import Datum, Term


class Conduction(Term):
    name, is_the_papers = "conduction", True
    data = (Datum("diffusion", "greater than 0"),)

    @staticmethod
    def flux(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (kappa,) = data
        return kappa * slope


class Reaction(Term):
    name, is_the_papers = "reaction", True
    data = (Datum("reaction", "0 or more"),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (sigma,) = data
        return -sigma * y


class Source(Term):
    name, is_the_papers = "source", True
    data = (Datum("source"),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (f,) = data
        return f

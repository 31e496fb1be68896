"""The terms as Firedrake's forms."""

from collections.abc import Iterable

import firedrake as fd
import ufl

from ..model.numpy_ufl import Expr
from ..model.terms.linearization import Role
from ..model.terms.term import Term
from .coefficients import in_ufl
from .measure import Measure


class Forms:
    """Make it while no tape records."""

    def __init__(self, terms: Iterable[Term], measure: Measure) -> None:
        self._measure, space = measure, measure.space
        self._scalars = {
            term: [in_ufl(data, term.on_sides, space) for data in term.scalars] for term in terms if term.integrands
        }
        self._data = {term: term.shaped(scalars, term.dimension) for term, scalars in self._scalars.items()}

    def residual(self, y: Expr, v: Expr) -> ufl.Form:
        """Of the equation without its control."""
        form = ufl.Form([])
        for term, data in self._data.items():
            at = y, self._slope(y), data
            degree = self._measure.degree(term.polynomial_degree)
            form += self._measure.integral(
                fd.inner(term.flux(*at), fd.grad(v)) - term.gain(*at) * v, term.on_sides, degree
            )
        return form

    def flux(self, y: Expr) -> Expr:
        """In the regions."""
        return sum((term.flux(y, fd.grad(y), data) for term, data in self._data.items()), ufl.zero(len(fd.grad(y))))

    def inflow(self, y: Expr) -> Expr:
        """What the sides' terms let in."""
        return sum((term.gain(y, fd.grad(y), data) for term, data in self._data.items() if term.on_sides), ufl.zero())

    def density(self, role: Role, on_sides: bool, y: Expr) -> Expr:
        """Σ C_ab D_a y D_b y over the coefficients of one role."""
        slopes = [y, *fd.grad(y)]
        terms = [(term, scalars) for term, scalars in self._scalars.items() if term.on_sides == on_sides]
        entries = (each.in_ufl(scalars) for term, scalars in terms for each in term.integrands if each.role == role)
        return sum((c * slopes[a] * slopes[b] for own in entries for (a, b), c in own.items()), ufl.zero())

    def _slope(self, y: Expr) -> Expr:
        return ufl.zero(self._measure.space.element.dimension) if isinstance(y, ufl.classes.Zero) else fd.grad(y)

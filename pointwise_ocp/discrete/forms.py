"""The terms as Firedrake's forms."""

import copy
from collections.abc import Callable, Iterable

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ..model.numpy_ufl import Expr
from ..model.terms.linearization import Role
from ..model.terms.term import Term
from .coefficients import in_ufl
from .measure import Measure


class Forms:
    """With the data held at the state `about`, if any depends on it. Make it while no tape records.

    The tangent may leave out the feedback: the heat that a rise of the state brings in through the data.
    """

    def __init__(
        self, terms: Iterable[Term], measure: Measure, about: np.ndarray | None = None, has_feedback: bool = True
    ) -> None:
        self._measure, space, self._has_feedback = measure, measure.space, has_feedback
        self._about = None if about is None else space.function(about, "state")
        self._scalars = {
            term: [in_ufl(data, term.on_sides, space, self._about) for data in term.scalars]
            for term in terms
            if term.integrands
        }

    def at(self, y: Expr) -> "Forms":
        """With the data at this state instead."""
        moved = copy.copy(self)
        moved._scalars = {term: self._scalars_at(term, y) for term in self._scalars}
        return moved

    def shift_to(self, shift: float) -> None:
        """In time: what is assembled from now on, from forms old or new, has this shift."""
        with stop_annotating():
            next(own[-1] for term, own in self._scalars.items() if term.name == "storage").assign(shift)

    def residual(self, y: Expr, v: Expr) -> ufl.Form:
        """Of the equation without its control."""
        return self._summed(self._scalars, lambda term: self._weak(term, self._scalars[term], y, v))

    def through_data(self, change: Expr, v: Expr) -> ufl.Form:
        """What the residual gains to first order as the state in its data changes."""
        return self._summed(self._nonlinear, lambda term: self._rate(term, v) * change)

    def load(self, v: Expr) -> ufl.Form:
        """The right side of the residual's tangent."""
        return self.through_data(self._about, v) + -self.residual(ufl.zero(), v)

    def matrix(self, y: Expr, v: Expr) -> ufl.Form:
        """Its left side."""
        return ufl.lhs(self.residual(y, v)) + self.through_data(y, v)

    def remainder(self, y: Expr, v: Expr) -> ufl.Form:
        """What the tangent misses of the residual."""

        def missed(term: Term) -> Expr:
            true, held = (self._weak(term, data, y, v) for data in (self._scalars_at(term, y), self._scalars[term]))
            return true - held - self._rate(term, v) * (y - self._about)

        return self._summed(self._nonlinear, missed)

    def feedback(self, v: Expr) -> ufl.Form:
        """That of a rise by 1 everywhere."""
        terms = [term for term in self._nonlinear if term.makes_heat]
        return self._summed(terms, lambda term: ufl.max_value(-self._true_rate(term, ufl.as_ufl(1)), 0) * v)

    def energy(self, y: Expr, v: Expr) -> ufl.Form:
        """Symmetric and positive, of the terms that are so."""
        terms = [term for term in self._scalars if term.is_symmetric]
        form = self._summed(terms, lambda term: self._weak(term, self._scalars[term], y, v) + self._grip(term) * y * v)
        return ufl.lhs(form)

    def flux(self, y: Expr) -> Expr:
        """In the regions."""
        return sum((term.flux(y, fd.grad(y), data) for term, data in self._data()), ufl.zero(len(fd.grad(y))))

    def inflow(self, y: Expr) -> Expr:
        """What the sides' terms let in."""
        return sum((term.gain(y, fd.grad(y), data) for term, data in self._data() if term.on_sides), ufl.zero())

    def density(self, role: Role, on_sides: bool, y: Expr) -> Expr:
        """Σ C_ab D_a y D_b y over the coefficients of one role."""
        slopes = [y, *fd.grad(y)]
        terms = [(term, scalars) for term, scalars in self._scalars.items() if term.on_sides == on_sides]
        entries = (each.in_ufl(scalars) for term, scalars in terms for each in term.integrands if each.role == role)
        grips = [self._grip(term) * y * y for term, _ in terms if role == "absorption" and term.is_symmetric]
        return sum((*(c * slopes[a] * slopes[b] for own in entries for (a, b), c in own.items()), *grips), ufl.zero())

    @property
    def _nonlinear(self) -> list[Term]:
        return [term for term in self._scalars if not term.is_linear]

    def _data(self) -> list[tuple[Term, list[Expr]]]:
        return [(term, term.shaped(scalars, term.dimension)) for term, scalars in self._scalars.items()]

    def _scalars_at(self, term: Term, y: Expr) -> list[Expr]:
        return [each if term.is_linear else ufl.replace(each, {self._about: y}) for each in self._scalars[term]]

    def _summed(self, terms: Iterable[Term], integrand: Callable[[Term], Expr]) -> ufl.Form:
        integral, degree = self._measure.integral, self._measure.degree
        return sum(
            (integral(integrand(each), each.on_sides, degree(each.polynomial_degree)) for each in terms), ufl.Form([])
        )

    def _weak(self, term: Term, scalars: list[Expr], y: Expr, v: Expr) -> Expr:
        at = y, self._slope(y), term.shaped(scalars, term.dimension)
        return fd.inner(term.flux(*at), self._slope(v)) - term.gain(*at) * v

    def _rate(self, term: Term, v: Expr) -> Expr:
        return self._grip(term) * v if term.makes_heat and not self._has_feedback else self._true_rate(term, v)

    def _true_rate(self, term: Term, v: Expr) -> Expr:
        state = ufl.variable(self._about)
        weak = self._weak(term, self._scalars_at(term, state), self._about, v)
        return weak if isinstance(weak, ufl.classes.Zero) else ufl.diff(weak, state)

    def _grip(self, term: Term) -> Expr:
        """What its data adds to its absorption."""
        if term.is_linear or not term.makes_heat:
            return ufl.zero()
        return ufl.max_value(self._true_rate(term, ufl.as_ufl(1)), 0)

    def _slope(self, y: Expr) -> Expr:
        return (
            ufl.zero(self._measure.space.element.dimension) if isinstance(y, ufl.classes.ConstantValue) else fd.grad(y)
        )

"""A datum that holds t, as a sum of products of a shape in space and a signal, if it is one."""

from functools import cached_property

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type

from ...errors import InputError, point_text
from ..fields import Field, time_symbol
from ..numpy_ufl import Expr, Program, Symbol
from ..series import Series
from .signals import Signal, fitted, roots
from .timeline import Timeline

_DEGREE, _TOLERANCE, _FIRST_PIECES, _MOST_PIECES = 7, 1e-11, 16, 100_000
_MOST_PRODUCTS = 16
# A series may begin late, or end early, by this many of its gaps. Its nearest value holds there.
_SHORT_BY = 1.5
_AFTER_A_KINK = 0.03

Products = list[tuple[Expr, Expr]]


class Course:
    def __init__(self, field: Field, timeline: Timeline) -> None:
        self.field, self._timeline, self._t = field, timeline, time_symbol(field.dimension)
        self._data = field.generic if field.in_time is None else field.in_time

    @cached_property
    def products(self) -> list[tuple[Field, Signal]] | None:
        """Each signal is at most 1 in magnitude. None for data that moves."""
        if isinstance(self._data, Series):
            found = [(ufl.as_ufl(1.0), self.signal)]
        elif (separated := _separated(self._data)) is None:
            return None
        else:
            shapes = dict.fromkeys(shape for shape, _ in separated)
            found = [(own, self._fitted(sum(each for shape, each in separated if shape == own))) for own in shapes]
        sizes = [float(np.abs(signal.samples(self._timeline.times[[0, -1]])[2]).max()) for _, signal in found]
        sizes = [max(size, abs(signal.first[0])) for size, (_, signal) in zip(sizes, found, strict=True)]
        return [
            (Field(self.field.key, size * shape, self.field.dimension), signal.times_matrix(np.array([[1 / size]])))
            for (shape, signal), size in zip(found, sizes, strict=True)
            if size
        ]

    @cached_property
    def signal(self) -> Signal:
        """Of a datum that is one number at each time."""
        if not isinstance(self._data, Series):
            return self._fitted(self._uniform)
        line, series = self._timeline, self._data
        self._require_covered(series, 0.0, line.end)
        times, values = line.snapped(np.asarray(series.times)), np.asarray(series.values)
        breaks = np.union1d(times[(times > 0) & (times < line.end)], [0, line.end])
        # Rows with one time make a jump.
        starts, ends = np.interp(breaks[:-1], times, values), np.interp(-breaks[1:], -times[::-1], values[::-1])
        return Signal.linear(breaks, starts[:, None], ends[:, None])

    @cached_property
    def shortest(self) -> float:
        """About the least time for which a change of it has acted when a value is reported."""
        times, step = self._timeline.times[1:], self._timeline.step
        if isinstance(self._data, Series):
            breaks = self.signal.breaks
            since = float((times - breaks[np.searchsorted(breaks, times) - 1]).min())
            # A kink tells less the later it comes, and a jump does not.
            is_kinked = np.diff(self._data.times).all()
            return max(since, _AFTER_A_KINK * min(self._data.gap or step, step) * is_kinked)
        breaks = [signal.breaks for _, signal in self.products] if self.products else [self.breaks]
        fastest = [4 * float(np.median(np.diff(each))) for each in breaks]
        return min(float((times - self.landmarks[np.searchsorted(self.landmarks, times) - 1]).min()), *fastest)

    @property
    def marks(self) -> np.ndarray:
        """Some times at which it changes most."""
        if not isinstance(self._data, Series):
            return self.landmarks
        return np.asarray(self._data.times)[1:][np.argsort(-np.abs(np.diff(self._data.values)))[:_FIRST_PIECES]]

    @cached_property
    def landmarks(self) -> np.ndarray:
        """0, the end, and the times at which it switches, or a pulse of it is half way up."""
        program, end = Program([self._data], self.field.key, [self._t]), self._timeline.end
        outlines = [each for each in (*program.switches(), *program.flanks()) if _holds(each) == (False, True)]
        found = [roots(lambda times, each=each: self._run(each, times), end) for each in outlines]  # type: ignore[misc]
        found = np.unique(self._timeline.snapped(np.concatenate([[0, end], *found])))
        return found[np.r_[True, np.diff(found) > 1e-13 * end]]

    @cached_property
    def breaks(self) -> np.ndarray:
        """From which pieces are halved. They close in on the landmarks, beside which a pulse has its tails."""
        marks, line = self.landmarks, self._timeline
        tails = [np.outer(np.diff(marks), [-8, -4, -2, -1, 2, 3, 5, 9]).ravel() + marks[:-1].repeat(8)]
        tails *= bool(Program([self._data], self.field.key, [self._t]).flanks())
        even = line.snapped(np.concatenate([np.linspace(0, line.end, _FIRST_PIECES + 1), *tails]).clip(0, line.end))
        places = np.searchsorted(marks, even).clip(1, len(marks) - 1)
        is_apart = np.minimum(np.abs(even - marks[places - 1]), np.abs(marks[places] - even)) > 1e-12 * line.end
        return np.union1d(marks, even[is_apart])

    def at(self, times: np.ndarray) -> np.ndarray:
        """Of a datum that is one number at each time, as its formula has it there."""
        if isinstance(series := self._data, Series):
            self._require_covered(series, times.min(initial=np.inf), times.max(initial=-np.inf))
            return np.interp(times, series.times, series.values)
        return self._checked(self._uniform, times)

    def values(self, points: np.ndarray, time: float) -> np.ndarray:
        if isinstance(self._data, Series):
            return np.full(points.shape[:-1], self.at(np.array([time]))[0])
        values = self._program(points, np.asarray(time))[0]
        if not np.isfinite(values).all():
            at = points[np.unravel_index(np.argmin(np.isfinite(values)), values.shape)]
            raise self._not_finite(time, f" at {point_text(at)}")
        return values

    def frozen(self, time: float) -> Field:
        return Field(self.field.key, ufl.replace(self._data, {self._t: time}), self.field.dimension)

    @property
    def _uniform(self) -> Expr:
        if _holds(self._data)[0]:
            raise InputError(f"{self.field.key} may depend on t, but not on the position.")
        return self._data

    @cached_property
    def _program(self) -> Program:
        return Program([self._data], self.field.key, [self._t])

    def _fitted(self, expression: Expr) -> Signal:
        expression = ufl.as_ufl(expression)
        breaks = self.breaks if _holds(expression)[1] else self._timeline.times[[0, -1]]
        fit = fitted(lambda times: self._checked(expression, times)[:, None], breaks, _DEGREE, _TOLERANCE, _MOST_PIECES)
        if not fit.is_met:
            raise InputError(
                f"{self.field.key} varies too fast or too wildly to be followed in {_MOST_PIECES:,} pieces of the run. "
                "Look for a division by zero, give its mean over a period, or shorten the run."
            )
        first = self._run(expression, np.zeros(1))
        return Signal(fit.breaks, fit.coefficients, first if np.isfinite(first[0]) else fit.coefficients[0, 0])

    def _run(self, expression: Expr, times: np.ndarray) -> np.ndarray:
        programs = vars(self).setdefault("_programs", {})
        if expression not in programs:
            programs[expression] = Program([expression], self.field.key, [self._t])
        return programs[expression](np.empty((len(times), 0)), times)[0]

    def _checked(self, expression: Expr, times: np.ndarray) -> np.ndarray:
        if not np.isfinite(values := self._run(expression, times)).all():
            raise self._not_finite(float(times[np.argmin(np.isfinite(values))]))
        return values

    def _not_finite(self, time: float, where: str = "") -> InputError:
        return InputError(
            f"{self.field.key} is not finite{where} for t = {self._timeline.text(time)}. Look for a division by zero, "
            "an overflow, or a root or logarithm of a negative number."
        )

    def _require_covered(self, series: Series, first: float, last: float) -> None:
        slack, text = _SHORT_BY * series.gap + 1e-9 * self._timeline.step, self._timeline.text
        if series.times[0] > first + slack or series.times[-1] < last - slack:
            raise InputError(
                f"{self.field.key}: its series runs from {text(series.times[0])} to {text(series.times[-1])}, but is "
                f"needed from {text(first)} to {text(last)}. Add rows or shorten the run, and check the unit of time."
            )


def _holds(expression: Expr) -> tuple[bool, bool]:
    """The coordinates, and t."""
    return bool(extract_type(expression, classes.SpatialCoordinate)), bool(extract_type(expression, Symbol))


def _separated(node: Expr) -> Products | None:
    one, (in_space, in_time) = ufl.as_ufl(1.0), _holds(node)
    if not (in_space and in_time):
        return [(node, one) if in_space else (one, node)]
    if isinstance(node, classes.Conditional):
        return _branches(*node.ufl_operands)
    if not isinstance(node, classes.Sum | classes.Product | classes.Division):
        return None
    left, right = map(_separated, node.ufl_operands)
    if left is None or right is None:
        return None
    if isinstance(node, classes.Division):
        return [(x / right[0][0], t / right[0][1]) for x, t in left] if len(right) == 1 else None
    if isinstance(node, classes.Sum):
        return left + right
    return [(x * y, s * t) for x, s in left for y, t in right] if len(left) * len(right) <= _MOST_PRODUCTS else None


def _branches(test: Expr, yes: Expr, no: Expr) -> Products | None:
    if isinstance(test, classes.AndCondition) and all(_holds(test)):
        return _separated(ufl.conditional(test.ufl_operands[0], ufl.conditional(test.ufl_operands[1], yes, no), no))
    if all(_holds(test)) or (first := _separated(yes)) is None or (second := _separated(no)) is None:
        return None
    chosen = [(pair, ufl.conditional(test, pair[_holds(test)[1]], 0)) for pair in first]
    chosen += [(pair, ufl.conditional(test, 0, pair[_holds(test)[1]])) for pair in second]
    return [(x, own) if _holds(test)[1] else (own, t) for (x, t), own in chosen]

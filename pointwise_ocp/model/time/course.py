"""A datum that holds t, as a sum of products of a shape in space and a signal, if it is one."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type

from ...errors import InputError, point_text
from ..fields import Field, time_symbol
from ..numpy_ufl import Expr, Program, Symbol
from ..series import Series
from .signals import Fit, Signal, fitted, roots
from .timeline import Timeline

_DEGREE, _TOLERANCE, _FIRST_PIECES, _MOST_PIECES = 7, 1e-11, 16, 100_000
_MOST_PRODUCTS = 16
# As shares of the run, the distances from a root of a sum in t at which a fit is checked for a pulse.
_AROUND_A_CENTRE, _MOST_CENTRES = np.geomspace(1e-10, 0.03, 18), 1000
# Pieces that halving has made this short, as a share of the run, hold more than this share of the integral at a pole.
_HEMMED_IN, _OF_A_POLE = 1e-11, 1e-4
# Landmarks within this share of a step are the sides of one pulse.
_ONE_PULSE = 1e-6
# A series may begin late, or end early, by this many of its gaps. Its nearest value holds there.
_SHORT_BY = 1.5
_AFTER_A_KINK = 0.03

Products = list[tuple[Expr, Expr]]


class Course:
    def __init__(self, field: Field, timeline: Timeline) -> None:
        self.field, self._timeline, self._t = field, timeline, time_symbol(field.dimension)
        self._data = field.generic if field.in_time is None else field.in_time
        self._programs: dict[Expr, Program] = {}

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
        first = np.interp([0.0], -times[::-1], values[::-1])
        return replace(Signal.linear(breaks, starts[:, None], ends[:, None]), first=first)

    @cached_property
    def shortest(self) -> float:
        """About the least time for which a change of it has acted when a value is reported."""
        times, step = self._timeline.times[1:], self._timeline.step
        if isinstance(self._data, Series):
            rows = self.signal.breaks
            since = float((times - rows[np.searchsorted(rows, times) - 1]).min())
            # A kink tells less the later it comes, and a jump does not.
            is_kinked = np.diff(self._data.times).all()
            return max(since, _AFTER_A_KINK * min(self._data.gap or step, step) * is_kinked)
        breaks = [signal.breaks for _, signal in self.products] if self.products else [self.breaks]
        fastest = [4 * float(np.median(np.diff(each))) for each in breaks]
        return min(float((times - self.landmarks[np.searchsorted(self.landmarks, times) - 1]).min()), *fastest)

    @property
    def precision(self) -> float:
        """The share of its effect that its fit, and rounding in the times of its switches, leave in doubt."""
        if isinstance(self._data, Series) or self.field.in_time is None:
            return 0.0
        marks = self.landmarks
        return 10 * _TOLERANCE + float((4 * np.spacing(marks[1:]) / np.diff(marks)).max())

    @property
    def marks(self) -> np.ndarray:
        """Some times at which it changes most."""
        if not isinstance(self._data, Series):
            return self.landmarks
        return np.asarray(self._data.times)[1:][np.argsort(-np.abs(np.diff(self._data.values)))[:_FIRST_PIECES]]

    @cached_property
    def landmarks(self) -> np.ndarray:
        """0, the end, and the times at which it switches, or a pulse of it is half way up."""
        program, line = self._program, self._timeline
        mixed = [node for node in program.nodes if isinstance(node, classes.Exp) and all(_holds(node))]
        outlines = [*program.switches(), *program.flanks(), *(_terms_in_t(each.ufl_operands[0]) + 1 for each in mixed)]
        found = np.union1d([0, line.end], self._roots(outlines))
        found = found[np.r_[True, np.diff(found) > 1e-13 * line.end]]
        found[-1] = line.end
        # Moving both sides of a short pulse to one reported time would lose it.
        is_apart = np.diff(found) > _ONE_PULSE * line.step
        return np.where(np.r_[True, is_apart] & np.r_[is_apart, True], line.snapped(found), found)

    @cached_property
    def breaks(self) -> np.ndarray:
        """From which pieces are halved. They close in on the landmarks, beside which a pulse has its tails."""
        marks, line = self.landmarks, self._timeline
        tails = [np.outer(np.diff(marks), [-8, -4, -2, -1, 2, 3, 5, 9]).ravel() + marks[:-1].repeat(8)]
        tails *= bool(self._program.flanks())
        even = line.snapped(np.concatenate([np.linspace(0, line.end, _FIRST_PIECES + 1), *tails]).clip(0, line.end))
        places = np.searchsorted(marks, even).clip(1, len(marks) - 1)
        is_apart = np.minimum(np.abs(even - marks[places - 1]), np.abs(marks[places] - even)) > 1e-12 * line.end
        return np.union1d(marks, even[is_apart])

    def at(self, times: np.ndarray) -> np.ndarray:
        """Of a datum that is one number at each time, as its formula has it there."""
        if isinstance(series := self._data, Series):
            self._require_covered(series, times.min(initial=np.inf), times.max(initial=-np.inf))
            return np.interp(times, self._timeline.snapped(np.asarray(series.times)), series.values)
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
        varies = _holds(expression)[1]
        breaks = self.breaks if varies else self._timeline.times[[0, -1]]
        fit = fitted(
            lambda times: self._checked(expression, times)[:, None],
            breaks,
            _DEGREE,
            _TOLERANCE,
            _MOST_PIECES,
            probes=self._probes if varies else None,
        )
        self._require_no_pole(fit, breaks)
        if not fit.is_met:
            raise InputError(
                f"{self.field.key} varies too fast or too wildly to be followed in {_MOST_PIECES:,} pieces of the run. "
                "Look for a division by zero, give its mean over a period, or shorten the run."
            )
        first = self._run(expression, np.zeros(1))
        return Signal(fit.breaks, fit.coefficients, first if np.isfinite(first[0]) else fit.coefficients[0, 0])

    @cached_property
    def _probes(self) -> np.ndarray:
        """However a pulse is spelt, it is centred on a root of a part such as t − 5."""
        line, breaks = self._timeline, self.breaks
        parts = [node for node in self._program.nodes if isinstance(node, classes.Sum | classes.Sin | classes.Cos)]
        centres = np.union1d([0], self._roots(parts))[:_MOST_CENTRES]
        times = np.add.outer(centres, line.end * np.r_[-_AROUND_A_CENTRE, _AROUND_A_CENTRE]).ravel()
        times = times[(times > 0) & (times < line.end)]
        # A jump may lie a little beside the reported time that it was moved to.
        return times[(line.snapped(times) == times) & ~np.isin(times, breaks)]

    def _roots(self, expressions: list[Expr]) -> np.ndarray:
        """Of those that hold t alone."""
        own = [each for each in expressions if _holds(each) == (False, True)]
        return np.concatenate([np.empty(0), *(roots(partial(self._run, each), self._timeline.end) for each in own)])

    def _require_no_pole(self, fit: Fit, first_breaks: np.ndarray) -> None:
        widths, is_first = np.diff(fit.breaks), np.isin(fit.breaks, first_breaks)
        amounts = widths * np.abs(fit.coefficients[:, :, 0] @ (1 / np.arange(1, fit.coefficients.shape[1] + 1)))
        hemmed = amounts * (widths < _HEMMED_IN * self._timeline.end) * ~(is_first[:-1] & is_first[1:])
        if hemmed.sum() > _OF_A_POLE * amounts.sum():
            raise self._not_finite(self._timeline.end * round(fit.breaks[hemmed.argmax()] / self._timeline.end, 10))

    def _run(self, expression: Expr, times: np.ndarray) -> np.ndarray:
        if expression not in self._programs:
            self._programs[expression] = Program([expression], self.field.key, [self._t])
        return self._programs[expression](np.empty((len(times), 0)), times)[0]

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


def _terms_in_t(node: Expr) -> Expr:
    """Of a sum, those that hold t and not the coordinates."""
    if _holds(node) == (False, True):
        return node
    if isinstance(node, classes.Sum):
        return sum(map(_terms_in_t, node.ufl_operands))
    if isinstance(node, classes.Product | classes.Division):
        left, right = node.ufl_operands
        if not any(_holds(right)):
            return type(node)(_terms_in_t(left), right)
        if not any(_holds(left)) and isinstance(node, classes.Product):
            return left * _terms_in_t(right)
    return ufl.zero()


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
    if all(_holds(test)):
        found = None if (nested := _one_test_at_a_time(test, yes, no)) is None else _separated(nested)
        return found if found and len(found) <= _MOST_PRODUCTS else None
    if (first := _separated(yes)) is None or (second := _separated(no)) is None:
        return None
    chosen = [(pair, ufl.conditional(test, pair[_holds(test)[1]], 0)) for pair in first]
    chosen += [(pair, ufl.conditional(test, 0, pair[_holds(test)[1]])) for pair in second]
    return [(x, own) if _holds(test)[1] else (own, t) for (x, t), own in chosen]


def _one_test_at_a_time(test: Expr, yes: Expr, no: Expr) -> Expr | None:
    left, right = test.ufl_operands[0], test.ufl_operands[-1]
    if isinstance(test, classes.AndCondition):
        return ufl.conditional(left, ufl.conditional(right, yes, no), no)
    if isinstance(test, classes.OrCondition):
        return ufl.conditional(left, yes, ufl.conditional(right, yes, no))
    # A formula turns each test into 1 or 0, and asks again whether that is 0.
    if isinstance(test, classes.NE) and isinstance(left, classes.Conditional) and isinstance(right, classes.Zero):
        inner, one, nought = left.ufl_operands
        if isinstance(one, classes.ScalarValue) and isinstance(nought, classes.Zero):
            return ufl.conditional(inner, yes, no)
    return None

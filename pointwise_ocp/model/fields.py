"""Data of a problem: a number or a UFL function of the coordinates and the state, perhaps one for each region."""

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import ufl
from finat.ufl import VectorElement
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.transformer import strip_variables
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import InputError, point_text
from ..mesh.tags import Part, Parts
from ..units.amounts import stated
from ..units.system import Unit, UnitSystem
from ..value_checks import number
from .formula import NO_STATE, NO_TIME, Formula, constant_if_closed, parsed
from .numpy_ufl import Expr, Program, Symbol
from .series import Series

Data = float | str | Expr | Series | Callable[..., Any]
RegionalData = Data | Mapping[Part, Data]
Sign = Literal["greater than 0", "0 or more", "between 0 and 1"]
UNNAMED_FUNCTION = "a function given in Python"
_BARE = UnitSystem()[None]


class Field:
    """One scalar function of the coordinates, and perhaps of the state. `key` names it in messages.

    Data that holds t is all in `in_time`, for `time.course`; to the forms and the checks it is 0.
    """

    def __init__(
        self,
        key: str,
        data: Data,
        dimension: int,
        unit: Unit = _BARE,
        may_hold_state: bool = False,
        may_hold_time: bool = False,
    ) -> None:
        self.key, self.unit, self.dimension, data = key, unit, dimension, parsed(key, data)
        self.is_written_in_y_alone = isinstance(data, Formula) and data.axes == {"y"}
        self._x, self._state = coordinates(dimension), state_symbol(dimension)
        self.lone_parameter, text = getattr(data, "lone_parameter", None), getattr(data, "text", None)
        if self.lone_parameter:
            data = data.values.knob_alone(self.lone_parameter, unit.converted(key, data.constant()))
        else:
            data = unit.converted(key, data)
        self.in_time: Expr | Series | None = None
        if holds_time(data) and not may_hold_time:
            raise InputError(f"{key}: {NO_TIME}" + " The temperature is T." * may_hold_state)
        if isinstance(data, Series):
            self.in_time = data.in_units(key, unit)
        elif holds_time(data):
            self.in_time = self._as_expression(data, may_hold_state)
            if self._state in extract_type(self.in_time, Symbol):
                raise InputError(f"{key} holds both t and T, but a nonlinear equation is not solved in time yet.")
        self.generic = self._as_expression(data if self.in_time is None else 0.0, may_hold_state)
        """As UFL in coordinates and a state that belong to no mesh."""
        self._number = float(data) if isinstance(data, Real) else None
        self._text = f"{float(data):.12g}" if isinstance(data, Real) else text
        self._text = repr(self.in_time) if isinstance(data, Series) else self._text
        self._program = self._compiled([self.generic])
        self._whole = self.in_time if isinstance(self.in_time, classes.Expr) else self.generic
        self.parameters = _parameters_in(self._whole)
        self.is_constant = not self._program.variables
        self.holds_state = self._state in self._program.variables
        self.is_uniform = self._x not in self._program.variables
        self.is_polynomial = self.is_constant or self._program.is_polynomial
        """In the coordinates."""
        self.typical_state = 0.0
        """At which it is evaluated if no state is given."""

    def __str__(self) -> str:
        text = self._text or UNNAMED_FUNCTION
        return f"{text}, in {self.unit.label}" if self._number is None and self.unit.label else self.unit.after(text)

    @property
    def constant(self) -> float:
        return float(self(np.zeros(len(self._x)))) if self._number is None else self._number

    @property
    def is_zero(self) -> bool:
        """For any values of the parameters, so that those do not change the forms."""
        return self.is_constant and self.constant == 0 and self.in_time is None and not self.parameters

    def parameters_of_jumps(self, may_move_in_space: bool) -> set[str]:
        """Those that move a jump, other than one in time alone or, if it may, in space alone."""
        allowed = [set(), {time_symbol(self.dimension)}, *[{self._x}] * may_move_in_space]
        tests = extract_type(self._whole, (classes.LT, classes.LE, classes.GT, classes.GE)) if self.parameters else ()
        moved = (test for test in tests if {*extract_type(test, (Symbol, classes.SpatialCoordinate))} not in allowed)
        return {name for test in moved for name in _parameters_in(test)}

    def expression(self, x: Expr, state: Expr | None = None) -> Expr:
        """As UFL in the coordinates `x` of a mesh."""
        return ufl.replace(self.generic, {self._x: x} | ({self._state: state} if self.holds_state else {}))

    def with_gradient(self) -> "Program":
        """Evaluates the value, then the derivative along each axis."""
        slopes = [ufl.zero() if self.is_constant else self.generic.dx(axis) for axis in range(len(self._x))]
        return Program([self.generic, *slopes], self.key)

    def __call__(self, points: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """The values at points whose last index is the axis. They must be finite."""
        values = self.unchecked(points, states)
        if not np.isfinite(values).all():
            at = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
            when = f" for T = {self.typical_state if states is None else states[at]:.6g}" * self.holds_state
            raise InputError(
                f"{self.key} is not finite at {point_text(points[at])}{when}. Look for a division by zero, "
                "an overflow, or a root or logarithm of a negative number."
            )
        return values

    def unchecked(self, points: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        return self._run(self._program, points, states)[0]

    def rates(self, points: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Its derivative in the state."""
        return self._run(self._rates, points, states)[0]

    def switches(self, points: np.ndarray) -> np.ndarray:
        """Along a last index, the functions at whose roots the formula passes from one branch to another."""
        return np.stack([*self._run(self._switches, points), np.ones(points.shape[:-1])], axis=-1)

    def outlines(self, points: np.ndarray) -> np.ndarray:
        """Likewise, those whose roots may enclose a spot."""
        return np.stack([*self._run(self._outlines, points), np.ones(points.shape[:-1])], axis=-1)

    @property
    def switch_count(self) -> int:
        return len(self._in_space(self._program.switches()))

    @property
    def is_smooth_in_state_alone(self) -> bool:
        """Or a number."""
        return self.is_constant or (self.is_uniform and not self._program.switches())

    @functools.cached_property
    def _outlines(self) -> Program:
        return self._compiled(self._in_space([*self._program.switches(), *self._program.flanks()]))

    @functools.cached_property
    def _switches(self) -> Program:
        return self._compiled(self._in_space(self._program.switches()))

    @functools.cached_property
    def _rates(self) -> Program:
        state = ufl.variable(self._state)
        rate = ufl.diff(ufl.replace(self.generic, {self._state: state}), state)
        return self._compiled([strip_variables(expand_derivatives(rate))])

    def _in_space(self, expressions: list[Expr]) -> list[Expr]:
        """Those whose roots stay where they are as the state changes."""
        return [] if self.is_constant else [each for each in expressions if not extract_type(each, Symbol)]

    def _compiled(self, expressions: Sequence[Expr]) -> Program:
        return Program(expressions, self.key, [self._state])

    def _run(self, program: Program, points: np.ndarray, states: np.ndarray | None = None) -> list[np.ndarray]:
        return program(points, np.asarray(self.typical_state) if states is None else states)

    def _as_expression(self, data: Data, may_hold_state: bool) -> Expr:
        data = _called(self.key, data, self._x, self._state if may_hold_state else None)
        if isinstance(data, Real) or not isinstance(data, classes.Expr):
            return ufl.as_ufl(number(self.key, data))
        if data.ufl_shape:
            raise InputError(f"{self.key} must be a scalar; its shape is {data.ufl_shape}.")
        return ufl.replace(data, dict.fromkeys(extract_type(data, classes.SpatialCoordinate), self._x))


Piece = tuple[tuple[int, ...], Field]


class RegionalField:
    """A `Field` for each set of tags, of regions or of sides."""

    def __init__(self, key: str, pieces: Sequence[Piece], sign: Sign | None = None) -> None:
        self.key, self.pieces, self.sign = key, pieces, sign

    @property
    def is_zero(self) -> bool:
        return all(field.is_zero for _, field in self.pieces)

    @property
    def is_cellwise_constant(self) -> bool:
        return all(field.is_constant for _, field in self.pieces)

    @property
    def holds_state(self) -> bool:
        return any(field.holds_state for _, field in self.pieces)

    def __call__(self, points: np.ndarray, regions: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """The values at points indexed by cell, then point in the cell, then axis."""
        if len(self.pieces) == 1:
            return self.pieces[0][1](points, states)
        values = np.empty(points.shape[:-1])
        values.T[...] = by_tag([piece for piece in self.pieces if piece[1].is_constant], regions)
        for tags, field in self.pieces:
            if not field.is_constant:
                inside = np.isin(regions, tags)
                values[inside] = field(points[inside], None if states is None else states[inside])
        return values

    def rates(self, points: np.ndarray, regions: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Likewise its derivative in the state."""
        values = np.zeros(points.shape[:-1])
        for tags, field in self.pieces:
            if field.holds_state:
                inside = np.isin(regions, tags)
                values[inside] = field.rates(points[inside], None if states is None else states[inside])
        return values

    def checked(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The same, if they have the sign that is due."""
        values = self(points, regions)
        require_sign(self.key, self.sign, values, points, [field for _, field in self.pieces])
        return values


def regional_pieces(
    key: str, data: Any, regions: Parts, within: tuple[int, ...] | None = None
) -> list[tuple[tuple[int, ...], str, Any]]:
    """The tags, the key and the data of each entry of a table. They must cover the tags `within`, by default all."""
    within = within or regions.all_tags
    if not isinstance(data, Mapping):
        return [(within, key, data)]
    shares = zip(regions.share_out([(key, part, ()) for part in data], within), data, strict=True)
    pieces = [(tags, f"{key}.{part}", data[part]) for tags, part in shares if tags]
    covered = Counter(tag for tags, _, _ in pieces for tag in tags)
    for tag in within:
        if covered[tag] != 1:
            fault = "more than one value" if covered[tag] else "no value"
            mend = "Give each region one" + ", or give all others one under the name rest" * (not covered[tag])
            raise InputError(f"{key} has {fault} for the region {regions.describe([tag])!r}. {mend}.")
    for tags, own_key, _ in pieces:
        if set(tags).isdisjoint(within):
            raise InputError(f"{own_key}: the control does not act there. Add the region to control.region.")
    return pieces


def entries_of(key: str, data: Any, dimension: int) -> list[Any] | None:
    """Of a list, or of a function that gives a vector or a matrix. None for anything else."""
    given = stated(data)
    if callable(given) and not isinstance(given, classes.Expr | Formula):
        if holds_time(given):
            raise InputError(f"{key}: {NO_TIME}")
        given = _called(key, given, coordinates(dimension), state_symbol(dimension))
    if isinstance(given, classes.Expr):
        return [given[k, ...] for k in range(given.ufl_shape[0])] if given.ufl_shape else None
    return list(given) if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim) else None


def vector_fields(key: str, data: Any, dimension: int, unit: Unit) -> tuple[Field, ...]:
    """The components of a list with an entry for each axis, or of a function that gives a vector."""
    if (given := entries_of(key, data, dimension)) is None or len(given) != dimension:
        raise InputError(
            f"{key} must be a list of {dimension} numbers or formulas, one for each axis of the {dimension}D mesh, "
            f"such as {[0.1, 0, 0][:dimension]}."
        )
    fields = tuple(Field(f"{key} along {axis}", given[k], dimension, unit) for k, axis in enumerate("xyz"[:dimension]))
    if any(field.holds_state for field in fields):
        raise InputError(f"{key}: {NO_STATE}")
    return fields


def has_sign(sign: Sign | None, values: np.ndarray) -> np.ndarray:
    if sign == "between 0 and 1":
        return (values >= 0) & (values <= 1)
    return values > 0 if sign == "greater than 0" else values >= 0 if sign else np.ones(values.shape, bool)


def require_sign(key: str, sign: Sign | None, values: np.ndarray, points: np.ndarray, fields: Sequence[Field]) -> None:
    """The values are those of these fields."""
    if sign and not has_sign(sign, values).all():
        at = np.unravel_index(values.argmin() if values.min() <= 0 else values.argmax(), values.shape)
        when = next((f" for T = {field.typical_state:.6g}" for field in fields if field.holds_state), "")
        raise InputError(
            f"{key} must be {sign} everywhere, but it is {values[at]:.6g} at {point_text(points[at].round(9))}{when}."
        )


def _called(key: str, data: Any, x: Expr, state: Expr | None) -> Any:
    if not callable(data) or isinstance(data, classes.Expr):
        return data
    try:
        if state is None and _takes_state(data):
            raise InputError(NO_STATE)
        if isinstance(data, Formula):
            return data(x, state, time_symbol(len(x)))
        time = {"t": time_symbol(len(x))} if holds_time(data) else {}
        return data(x, state, **time) if _takes_state(data) else data(x, **time)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (TypeError, ValueError, IndexError, ArithmeticError) as error:
        raise InputError(f"{key} must be a UFL function of x with {len(x)} axes: {error}") from error


def holds_time(data: Any) -> bool:
    """Of parsed data. A function takes the time as the keyword t, since its second argument is the state."""
    if isinstance(data, Formula | Series | classes.Expr) or not callable(data):
        return isinstance(data, Series) or (isinstance(data, Formula) and data.holds_time)
    return any(each.name == "t" and each.kind is each.KEYWORD_ONLY for each in _required(data))


def number_in_time(key: str, value: Any) -> Any:
    """A `constant`, unless it depends on t or waits for parameters."""
    return data if holds_time(data := parsed(key, value)) else constant_if_closed(key, data)


def _parameters_in(expression: Expr) -> set[str]:
    return {node.name for node in traverse_unique_terminals(expression) if getattr(node, "is_parameter", False)}


def _takes_state(function: Callable[..., Any]) -> bool:
    """Whether it needs a second argument."""
    return sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in _required(function)) == 2


def _required(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return [each for each in inspect.signature(function).parameters.values() if each.default is each.empty]
    except (TypeError, ValueError):
        return []


def by_tag(numbers: Sequence[Piece], tags: np.ndarray) -> np.ndarray:
    """The constant of each tag's piece, and 0 for a tag in none."""
    table = {tag: field.constant for own, field in numbers for tag in own}
    known = np.array([*sorted(table), np.iinfo(np.int64).max])
    rows = np.searchsorted(known, tags)
    return np.where(known[rows] == tags, np.array([table.get(tag, 0.0) for tag in known.tolist()])[rows], 0.0)


@functools.cache
def coordinates(dimension: int) -> Expr:
    """Those that belong to no mesh."""
    cell = ufl.triangle if dimension == 2 else ufl.tetrahedron
    return ufl.SpatialCoordinate(ufl.Mesh(VectorElement("P", cell, 1)))


@functools.cache
def state_symbol(dimension: int) -> Symbol:
    """T."""
    return Symbol(ufl.domain.extract_unique_domain(coordinates(dimension)))


@functools.cache
def time_symbol(dimension: int) -> Symbol:
    return Symbol(ufl.domain.extract_unique_domain(coordinates(dimension)))

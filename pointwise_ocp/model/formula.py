"""Formulas in x, y, z, T, t and parameters.

Python's parser reads them; only listed operations become UFL, and nothing is run.
"""

import ast
import copy
import math
import operator
import re
from collections.abc import Callable
from typing import Any, Protocol

import ufl

from ..errors import InputError, suggestion
from ..units.amounts import stated
from ..value_checks import amount

MAX_LENGTH = 4000
MAX_NESTING = 40
_MAX_OPERATIONS = 4 * MAX_LENGTH

_AXES = {"x": 0, "y": 1, "z": 2}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*", "π": "pi", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="})
_PLAIN_FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
# Each with its number of arguments; 0 stands for two or more.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(ufl, name)) for name in _PLAIN_FUNCTIONS},
    "log": (1, ufl.ln),
    "ln": (1, ufl.ln),
    "log10": (1, lambda value: ufl.ln(value) / math.log(10)),
    "abs": (1, abs),
    "atan2": (2, ufl.atan2),
    "min": (0, lambda *values: _balanced(ufl.min_value, list(values))),
    "max": (0, lambda *values: _balanced(ufl.max_value, list(values))),
    "where": (3, lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no)),
}
_NO_UNITS = "A formula takes no unit: it is in those of [units]."
NO_STATE = (
    "this cannot depend on the temperature. T may stand in diffusion, reaction, source and capacity, and in a side's "
    "neumann, robin and radiation."
)
NO_TIME = (
    "this cannot depend on the time. t may stand in the source, in a side's dirichlet, neumann and ambient, in a known "
    "amplitude, in targets, and in the bounds of sensors, targets and actuators."
)
_COMPARISONS = {ast.Lt: ufl.lt, ast.LtE: ufl.le, ast.Gt: ufl.gt, ast.GtE: ufl.ge}


RESERVED = {
    **dict.fromkeys(_AXES, "a coordinate"),
    **dict.fromkeys(_CONSTANTS, "a constant"),
    **dict.fromkeys(_FUNCTIONS, "a function"),
    "t": "the time",
    "T": "the temperature",
    "steady": "the steady start",
}


class Values(Protocol):
    """Of the parameters; see `parameters.Parameters`."""

    def __contains__(self, name: str) -> bool: ...

    def names(self) -> list[str]: ...

    def alone(self, name: str) -> float: ...

    def number(self, name: str) -> float: ...

    def knob(self, name: str) -> Any: ...

    def knob_alone(self, name: str, value: float) -> Any: ...


class Formula:
    """A function of the coordinates and of the state, as `Problem` takes them."""

    values: Values | None = None

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Shorten it.")
        self.text = text
        source = " ".join(text.translate(_TYPOGRAPHY).split())
        if stray := re.search(r"[^A-Za-z0-9_ .,()+\-*/^<>=]", source):
            mend = _NO_UNITS if stray[0] in "°℃℉" else "Remove it."
            raise InputError(f"the character {stray[0]!r} is not allowed in the formula {self._shown()}. {mend}")
        try:
            self._tree = ast.parse(source.replace("^", "**"), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            if not isinstance(error, SyntaxError) or "nested" in error.msg:
                raise _too_deep() from None
            if re.fullmatch(r"-?\d+[,/][\d.]+ *[A-Za-z].*", source):
                raise InputError(
                    f"cannot read {self._shown()}. Write the number as one decimal, as in 1.5 mm."
                ) from None
            raise InputError(
                f"cannot read the formula {self._shown()}. Check its brackets, and write products with *, as in 2*x."
                + f" {_NO_UNITS}" * bool(re.search(r"[\w)] +[A-Za-z]", source))
            ) from None

    def __call__(self, x: Any, state: Any = None, time: Any = None) -> Any:
        """Without coordinates it is a number. With them, its parameters stay apart from what a kernel holds."""
        self._operations, self._state, self._time = 0, state, time
        return self._build(self._tree, x, 0)

    def __repr__(self) -> str:
        return repr(self.text)

    @property
    def axes(self) -> set[str]:
        """The coordinates that it holds."""
        return {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name) and node.id in _AXES}

    @property
    def holds_time(self) -> bool:
        return any(isinstance(node, ast.Name) and node.id == "t" for node in ast.walk(self._tree))

    @property
    def names(self) -> set[str]:
        """Those that only a parameter can give a meaning."""
        found = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        called = {
            node.func.id
            for node in ast.walk(self._tree)
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        return found - called - (RESERVED.keys() - {"steady"})

    @property
    def is_open(self) -> bool:
        """Whether it still waits for parameters."""
        return self.values is None and bool(self.names)

    @property
    def lone_parameter(self) -> str | None:
        """If it is no more than that."""
        return (
            self._tree.id if isinstance(self._tree, ast.Name) and self.values and self._tree.id in self.values else None
        )

    def bound(self, values: Values) -> "Formula":
        formula = copy.copy(self)
        formula.values = values
        return formula

    def constant(self) -> float:
        if self.values and self.lone_parameter:
            return self.values.alone(self.lone_parameter)
        if self.axes:
            raise InputError(f"this must be one number, but {self._shown()} depends on the position.")
        return float(self(()))

    def _shown(self) -> str:
        return repr(self.text if len(self.text) <= 60 else self.text[:57] + "...")

    def _build(self, node: ast.expr, x: Any, depth: int) -> Any:
        self._operations += 1
        if depth > MAX_NESTING or self._operations > _MAX_OPERATIONS:
            raise _too_deep()
        parts: list[Any] = []

        def build(child: ast.expr) -> Any:
            parts.append(self._build(child, x, depth + 1))
            return parts[-1]

        try:
            value = self._translate(node, x, build)
            if isinstance(value, ufl.classes.Operator) and parts and all(isinstance(part, float) for part in parts):
                value = ufl.as_ufl(value(()))  # UFL leaves a min or a where of numbers as it is
            if isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero):
                value = complex(value) if isinstance(value, ufl.classes.ComplexValue) else float(value)
            if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
                raise ArithmeticError
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            raise InputError(
                f"the formula {self._shown()} is not finite. Look for a division by zero, an overflow, "
                "or a root or logarithm of a negative number."
            ) from None
        return value

    def _translate(self, node: ast.expr, x: Any, build: Callable[[ast.expr], Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(id=name) if self.values and name in self.values:
                return self.values.knob(name) if len(x) else self.values.number(name)
            case ast.Name(id=name):
                return _variable(name, x, self._state, self._time, self.values.names() if self.values else [])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -build(operand) if isinstance(sign, ast.USub) else build(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = _chain(node, ast.Add, ast.Sub)
                return _balanced(operator.add, [-build(term) if minus else build(term) for term, minus in terms])
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                factors = _chain(node, ast.Mult, ast.Div)
                above, below = ([build(f) for f, inverse in factors if inverse == side] for side in (False, True))
                return _balanced(operator.mul, above) / _balanced(operator.mul, below or [1.0])
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                base, exponent = build(left), build(right)
                return (
                    base ** (int(exponent) if exponent in range(64) else exponent)
                    if isinstance(exponent, float)
                    else base**exponent
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _function(name, len(arguments))(*map(build, arguments))
            case ast.Compare(left=first, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
                pairs = zip(ops, [first, *rest], rest, strict=False)
                return _truth(_balanced(ufl.And, [_COMPARISONS[type(op)](build(a), build(b)) for op, a, b in pairs]))
            case ast.BoolOp(op=joint, values=parts):
                tests = [ufl.ne(build(part), 0) for part in parts]
                return _truth(_balanced(ufl.And if isinstance(joint, ast.And) else ufl.Or, tests))
            case ast.Tuple():
                raise InputError(f"the formula {self._shown()} has a stray comma. Write decimals with a point: 1.5.")
        raise InputError(
            f"the formula {self._shown()} uses an operation that is not allowed. Use numbers, x, y, z, T, t, "
            f"+ - * / ^, < <= > >=, and, or, and the functions {', '.join(_FUNCTIONS)}."
        )


def parsed(key: str, value: Any) -> Any:
    """Text as the number with a unit, or the formula, that it spells."""
    try:
        return Formula(value) if isinstance(value := stated(value), str) else value
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def constant(key: str, value: Any) -> float:
    """A number, which keeps its unit; or a formula such as "1200/4", worked out."""
    if not isinstance(value := parsed(key, value), Formula):
        return amount(key, value)
    try:
        return value.constant()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def constant_if_closed(key: str, value: Any) -> Any:
    """A `constant`, unless it waits for parameters."""
    return data if is_open(data := parsed(key, value)) else constant(key, data)


def is_open(data: Any) -> bool:
    return isinstance(data, Formula) and data.is_open


def _variable(name: str, x: Any, state: Any, time: Any, parameters: list[str]) -> Any:
    axes = list(_AXES)[: len(x)]
    if name in axes:
        return x[_AXES[name]]
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    if name == "T" and state is not None:
        return state
    if name == "t" and time is not None:
        return time
    if name in ("t", "time"):
        spelling = "unknown name 'time' in the formula. The time is t."
        raise InputError(spelling if name == "time" else NO_TIME + " The temperature is T." * (state is not None))
    if name.lower() in ("temp", "temperature") or name == "T":
        spelling = f"unknown name {name!r} in the formula. The temperature is T, and y is the second coordinate."
        raise InputError(NO_STATE if state is None else spelling)
    cause = "the mesh is 2D, so a formula cannot use 'z'" if name == "z" else f"unknown name {name!r} in the formula"
    turn = " In a body of revolution, x is the radius and y runs along the axis." * (name in "rz" and len(x) == 2)
    raise InputError(
        f"{cause}. {suggestion(name, [*axes, *'T' * (state is not None), *_CONSTANTS, *parameters])}{turn}"
    )


def _function(name: str, count: int) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise InputError(f"unknown function {name!r} in the formula. {suggestion(name, _FUNCTIONS)}")
    wanted, function = _FUNCTIONS[name]
    if count != wanted if wanted else count < 2:
        raise InputError(f"{name} takes {wanted or '2 or more'} argument(s), not {count}.")
    return function


def _chain(node: ast.expr, plain: type, inverse: type) -> list[tuple[ast.expr, bool]]:
    """a − b + c as a flat list, so that a long sum does not count as deep nesting."""
    links = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, plain | inverse):
        links.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(links)]


def _balanced(join: Callable[[Any, Any], Any], values: list[Any]) -> Any:
    half = len(values) // 2
    return join(_balanced(join, values[:half]), _balanced(join, values[half:])) if half else values[0]


def _truth(condition: Any) -> Any:
    return ufl.conditional(condition, 1.0, 0.0)


def _too_deep() -> InputError:
    return InputError(f"the formula is nested too deeply; the limit is {MAX_NESTING} levels. Simplify it.")

"""Data of a problem: a number or a UFL function of the coordinates, perhaps one for each region.

Forms take the data as UFL. Maxima, checks and graded quadrature need it at arbitrary points of
a cell, for which no Firedrake space exists, so the same UFL is also evaluated with NumPy.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import ufl
from finat.ufl import VectorElement
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_post_traversal

from .checks import number
from .errors import InputError, point_text
from .mesh.tags import Part, Parts

Expr = classes.Expr
Data = float | Expr | Callable[[Any], Any]
RegionalData = Data | Mapping[Part, Data]

_OPERATIONS: dict[type, Callable[..., Any]] = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: np.divide,
    classes.Power: operator.pow,
    classes.Abs: np.abs,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: lambda value: _special().erf(value),
    classes.BesselJ: lambda order, value: _special().jv(order, value),
    classes.BesselY: lambda order, value: _special().yv(order, value),
    classes.BesselI: lambda order, value: _special().iv(order, value),
    classes.BesselK: lambda order, value: _special().kv(order, value),
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}


class Field:
    """One scalar function of the coordinates. `key` names it in messages."""

    def __init__(self, key: str, data: Data, dimension: int) -> None:
        self.key = key
        self._x = _coordinates(dimension)
        self._expression = self._as_expression(data)
        self._nodes = self._scalar_nodes()
        self.is_constant = not any(isinstance(node, classes.SpatialCoordinate) for node in self._nodes)

    @property
    def constant(self) -> float:
        return float(self(np.zeros(len(self._x))))

    @property
    def is_zero(self) -> bool:
        return self.is_constant and self.constant == 0

    def expression(self, x: Expr) -> Expr:
        """As UFL in the coordinates `x` of a mesh."""
        return ufl.replace(self._expression, {self._x: x})

    def gradient(self) -> list["Field"]:
        parts = [0.0 if self.is_constant else self._expression.dx(axis) for axis in range(len(self._x))]
        return [Field(f"the gradient of {self.key}", part, len(parts)) for part in parts]

    def literals(self) -> list[float]:
        return sorted({float(node) for node in self._nodes if isinstance(node, classes.ScalarValue)})

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at points whose last index is the axis. They must be finite."""
        values = self.unchecked(points)
        if not np.isfinite(values).all():
            where = points.reshape(-1, points.shape[-1])[np.argmin(np.isfinite(values))]
            raise InputError(
                f"{self.key} is not finite at {point_text(where)}. Look for a division by zero, "
                "an overflow, or a root or logarithm of a negative number."
            )
        return values

    def unchecked(self, points: np.ndarray) -> np.ndarray:
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node, operands in zip(self._nodes, self._operands, strict=True):
                values[len(values)] = _evaluate(node, [values[index] for index in operands], points)
        return np.broadcast_to(values[len(values) - 1], points.shape[:-1])

    def _as_expression(self, data: Data) -> Expr:
        if callable(data) and not isinstance(data, Expr):
            try:
                data = data(self._x)
            except InputError as error:
                raise InputError(f"{self.key}: {error}") from None
            except (TypeError, ValueError, IndexError, ArithmeticError) as error:
                raise InputError(f"{self.key} must be a UFL function of x with {len(self._x)} axes: {error}") from error
        if isinstance(data, Real) or not isinstance(data, Expr):
            return ufl.as_ufl(number(self.key, data))
        if data.ufl_shape:
            raise InputError(f"{self.key} must be a scalar; its shape is {data.ufl_shape}.")
        return ufl.replace(data, dict.fromkeys(extract_type(data, classes.SpatialCoordinate), self._x))

    def _scalar_nodes(self) -> list[Expr]:
        scalar = expand_derivatives(apply_algebra_lowering(self._expression))
        nodes = list(unique_post_traversal(expand_indices(remove_complex_nodes(scalar))))
        known = (*_OPERATIONS, classes.ConstantValue, classes.SpatialCoordinate, classes.Indexed, classes.MultiIndex)
        for node in nodes:
            if not isinstance(node, known):
                raise InputError(
                    f"{self.key} uses a {type(node).__name__}, which cannot follow the mesh as it is refined. "
                    "Build it from the coordinates, numbers and Constants."
                )
        position = {node: index for index, node in enumerate(nodes)}
        self._operands = [[position[operand] for operand in node.ufl_operands] for node in nodes]
        return nodes


class RegionalField:
    """A `Field` for each set of region tags."""

    def __init__(self, key: str, data: RegionalData, dimension: int, regions: Parts) -> None:
        self.key = key
        if not isinstance(data, Mapping):
            self.pieces = [(regions.all_tags, Field(key, data, dimension))]
            return
        self.pieces = [(regions.resolve(part, key), Field(f"{key}.{part}", data[part], dimension)) for part in data]
        covered = [tag for tags, _ in self.pieces for tag in tags]
        for tag in regions.all_tags:
            if covered.count(tag) != 1:
                fault = "more than one value" if tag in covered else "no value"
                raise InputError(f"{key} has {fault} for the region {regions.describe(tag)!r}. Give each region one.")

    @property
    def is_zero(self) -> bool:
        return all(field.is_zero for _, field in self.pieces)

    @property
    def is_cellwise_constant(self) -> bool:
        return all(field.is_constant for _, field in self.pieces)

    def __call__(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The values at points indexed by cell, then point in the cell, then axis."""
        if len(self.pieces) == 1:
            return self.pieces[0][1](points)
        values = np.empty(points.shape[:-1])
        for tags, field in self.pieces:
            inside = np.isin(regions, tags)
            values[inside] = field(points[inside])
        return values


def _evaluate(node: Expr, operands: list[Any], points: np.ndarray) -> Any:
    if isinstance(node, classes.SpatialCoordinate):
        return np.moveaxis(points, -1, 0)
    if isinstance(node, classes.MultiIndex):
        return tuple(map(int, node))
    if isinstance(node, classes.Indexed):
        return operands[0][operands[1]]
    if isinstance(node, classes.Identity):
        return np.eye(node.ufl_shape[0])
    if isinstance(node, classes.ConstantValue):
        return np.reshape(node.values(), node.ufl_shape) if hasattr(node, "values") else np.float64(float(node))
    if isinstance(node, classes.Power) and np.ndim(operands[1]) == 0 and operands[1] in (2, 3, 4):
        return functools.reduce(operator.mul, [operands[0]] * int(operands[1]))
    return _OPERATIONS[type(node)](*operands)


@functools.cache
def _coordinates(dimension: int) -> Expr:
    cell = ufl.triangle if dimension == 2 else ufl.tetrahedron
    return ufl.SpatialCoordinate(ufl.Mesh(VectorElement("P", cell, 1)))


def _special() -> Any:
    from scipy import special

    return special

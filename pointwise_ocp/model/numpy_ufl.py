"""UFL functions of the coordinates, evaluated on NumPy arrays.

Forms take the data as UFL. Maxima, checks and graded quadrature need the same data at arbitrary points
of a cell, for which Firedrake has no space, and UFL's own evaluation takes one point at a time.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_post_traversal

from ..errors import InputError

Expr: TypeAlias = classes.Expr
Symbol: TypeAlias = classes.Constant
"""A scalar whose values are given when a `Program` is run."""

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
    classes.Erf: special.erf,
    classes.BesselJ: special.jv,
    classes.BesselY: special.yv,
    classes.BesselI: special.iv,
    classes.BesselK: special.kv,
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
_COMPARING = (classes.LT, classes.LE, classes.GT, classes.GE, classes.MinValue, classes.MaxValue)
_LEAVES = (classes.ConstantValue, classes.SpatialCoordinate, classes.Indexed, classes.MultiIndex)


class Program:
    """Scalar expressions as one list of operations, in which what they share is computed once."""

    def __init__(self, expressions: Sequence[Expr], key: str, symbols: Sequence[Symbol] = ()) -> None:
        scalars = [each if isinstance(each, classes.ConstantValue) else _in_scalars(each) for each in expressions]
        self.nodes = list(dict.fromkeys(node for scalar in scalars for node in unique_post_traversal(scalar)))
        for node in self.nodes:
            if not isinstance(node, (*_OPERATIONS, *_LEAVES)) and node not in set(symbols):
                raise InputError(
                    f"{key} uses a {type(node).__name__}, which cannot follow the mesh as it is refined. "
                    "Build it from the coordinates, numbers and Constants."
                )
        self._symbols = symbols
        self.variables = {node for node in self.nodes if isinstance(node, classes.SpatialCoordinate | Symbol)}
        """What the expressions depend on."""
        position = {node: index for index, node in enumerate(self.nodes)}
        self._operands = [[position[operand] for operand in node.ufl_operands] for node in self.nodes]
        self._results = [position[scalar] for scalar in scalars]
        self._last_use = {operand: index for index, operands in enumerate(self._operands) for operand in operands}
        self._last_use |= dict.fromkeys(self._results, -1)

    @property
    def is_polynomial(self) -> bool:
        """In the coordinates; a few that are polynomials only after cancelling do not count."""
        varying: set[Expr] = set()
        for node in self.nodes:
            if isinstance(node, classes.SpatialCoordinate) or varying.intersection(node.ufl_operands):
                varying.add(node)
                last = node.ufl_operands[-1] if node.ufl_operands else None
                is_plain = isinstance(node, classes.Division) and last not in varying
                is_plain |= isinstance(node, classes.Power) and isinstance(last, classes.IntValue) and int(last) > 0
                if not (is_plain or isinstance(node, (classes.Sum, classes.Product, *_LEAVES))):
                    return False
        return True

    def switches(self) -> list[Expr]:
        """The expressions at whose roots a comparison, a magnitude or an angle passes to another branch."""
        chosen = (node for node in self.nodes if isinstance(node, (*_COMPARING, classes.Abs, classes.Atan2)))
        return list(
            dict.fromkeys(
                operator.sub(*node.ufl_operands) if isinstance(node, _COMPARING) else node.ufl_operands[0]
                for node in chosen
            )
        )

    def flanks(self) -> list[Expr]:
        """The expressions at whose roots an exponential or a tanh is half way up from a flat background."""
        return [
            node.ufl_operands[0] + isinstance(node, classes.Exp)
            for node in self.nodes
            if isinstance(node, classes.Exp | classes.Tanh | classes.Erf)
        ]

    def __call__(self, points: np.ndarray, *of_symbols: np.ndarray) -> list[np.ndarray]:
        """Each expression at points whose last index is the axis."""
        values: dict[int, Any] = {}
        given = dict(zip(self._symbols, of_symbols, strict=True))
        with np.errstate(all="ignore"):
            for index, (node, operands) in enumerate(zip(self.nodes, self._operands, strict=True)):
                arguments = [values[operand] for operand in operands]
                values[index] = (
                    given[node] if isinstance(node, classes.Constant) else _evaluate(node, arguments, points)
                )
                for operand in operands:
                    if self._last_use[operand] == index:
                        values.pop(operand, None)
        return [np.broadcast_to(values[index], points.shape[:-1]) for index in self._results]


def _in_scalars(expression: Expr) -> Expr:
    return expand_indices(remove_complex_nodes(expand_derivatives(apply_algebra_lowering(expression))))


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

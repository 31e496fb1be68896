"""The part of the cost that is Σ weight/2 ∫ (y − value)² over the field targets."""

from collections.abc import Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..mesh.cell_maps import Quadrature
from ..model.model import Model
from ..parallel import combine, failing_together, total
from .integrals import Integrals


class FieldTargets:
    """There may be none."""

    def __init__(self, model: Model, integrals: Integrals) -> None:
        self._targets, self._integrals, self._space = model.sites.fields, integrals, integrals.space
        self._wanted = sum(
            target.weight * integrals.row(target.tags, False, target.value).toarray()[0] for target in self._targets
        )

    def __len__(self) -> int:
        return len(self._targets)

    @cached_property
    def measure(self) -> float:
        """Σ weight × volume"""
        return total(self._space.comm, self.curvature(np.ones(self._space.size))) if self._targets else 0.0

    @cached_property
    def _mass(self) -> PETSc.Mat:
        space, regions = self._space, self._space.topology.mesh.regions
        weights = sum((target.weight * np.isin(regions, target.tags) for target in self._targets), 0.0 * regions)
        y, v = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
        return space.matrix(self._integrals.measure.integral(space.cell_function(weights, "weight") * y * v))

    def curvature(self, field: np.ndarray) -> np.ndarray:
        """The weighted mass matrix times a field, as a load."""
        values, image = self._mass.createVecs()
        values.array[:] = field[: self._space.owned]
        self._mass.mult(values, image)
        return self._space.as_load(image.array_r)

    def adjoint_load(self, state: np.ndarray) -> np.ndarray:
        return self.curvature(state) - self._wanted

    def distances(self, state: np.ndarray) -> np.ndarray:
        """Each target's ‖y − value‖ in L²."""
        return self.norms(state, less_values=True)

    def norms(self, field: np.ndarray, less_values: bool = False) -> np.ndarray:
        """In L² of each target's region."""
        squares = np.zeros(len(self._targets))
        with failing_together(self._space.comm):
            for number in range(len(squares)):
                for rule, values in self._on_rules(number, field, less_values):
                    squares[number] += (rule.weights * values**2).sum()
        return np.sqrt(combine(self._space.comm, squares))

    def misfit_load(self, number: int, state: np.ndarray) -> np.ndarray:
        """One target's y − value, without its weight."""
        space, load = self._space, np.zeros(self._space.size)
        with failing_together(space.comm):
            for rule, misfits in self._on_rules(number, state, less_values=True):
                load += space.load(misfits, rule)
        return load

    def cost(self, state: np.ndarray) -> float:
        return float([target.weight for target in self._targets] @ self.distances(state) ** 2 / 2)

    def _on_rules(self, number: int, field: np.ndarray, less_values: bool) -> Iterator[tuple[Quadrature, np.ndarray]]:
        target = self._targets[number]
        assert target.value
        for rule in self._integrals.rules(target.tags, False, None, [target.value] if less_values else []):
            yield rule, self._space.at_nodes(field, rule) - (target.value(rule.points) if less_values else 0)

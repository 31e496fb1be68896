"""Each kind of control as pyadjoint holds it, and the way between that and our values at nodes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
import pyadjoint
import ufl
from finat.ufl import BrokenElement
from scipy.sparse import csr_array, vstack

from ..discrete.controls import Control
from ..discrete.controls.distributed import CellwiseControl, DistributedControl
from ..discrete.controls.variational import VariationalControl
from ..model.numpy_ufl import Expr
from ..model.placement import PlacedActuator
from ..parallel import combine
from .plain_forms import PlainForms, at_points, point_space

Load = Callable[[Expr], ufl.Form]
# Exact for a matrix that has one block for each cell.
_BLOCKWISE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}


class TapedFunction:
    """A distributed control, as a discontinuous Function."""

    def __init__(self, forms: PlainForms, controls: Control) -> None:
        self._forms, element = forms, forms.space.element
        degree, nodes = element.degree, element.nodes
        if isinstance(controls, CellwiseControl):
            degree, nodes = controls.degree - 1, controls.nodes
        self._space = fd.FunctionSpace(forms.mesh, "DG", degree)
        (basis,) = self._space.finat_element.fiat_equivalent.tabulate(0, nodes[:, 1:]).values()
        self._basis, self._unknowns = basis, self._space.cell_node_list[np.flatnonzero(controls.is_controlled)]
        self._integral = partial(forms.integral, degree=2 * element.degree)
        self._stretch: Expr = fd.Constant(1)
        if forms.space.is_curved and isinstance(controls, VariationalControl):
            # The variational control's rule takes the cell's stretch as a polynomial of the elements' degree.
            stretch = abs(ufl.JacobianDeterminant(forms.mesh))
            broken = fd.FunctionSpace(forms.mesh, BrokenElement(forms.functions.ufl_element()))
            self._stretch = fd.Function(broken).interpolate(stretch) / stretch
        self._weight = forms.by_tag(dict.fromkeys(forms.model.control_tags, 1.0), False) * self._stretch

    def of(self, controls: Control, values: np.ndarray) -> fd.Function:
        """The Function that makes the same load. A variational control's kinks it can only fit."""
        if isinstance(controls, VariationalControl):
            moments = fd.Cofunction(self._space.dual())
            moments.dat.data_wo[self._unknowns] = controls.moments(values) @ self._basis.T
            return self._representative(moments)
        function = fd.Function(self._space, name="control")
        function.dat.data_wo[self._unknowns] = np.linalg.solve(self._basis.T, values.reshape(self._unknowns.shape).T).T
        return function

    def values(self, controls: Control, function: fd.Function) -> np.ndarray:
        values = function.dat.data_ro[self._unknowns] @ self._basis
        return controls.from_polynomials(values) if isinstance(controls, VariationalControl) else values.ravel()

    def gradient(self, controls: Control, derivative: fd.Cofunction) -> np.ndarray:
        return self.values(controls, self._representative(derivative))

    def random(self, controls: Control, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        function = fd.Function(self._space)
        function.dat.data_wo[:] = draw(len(function.dat.data_ro))
        return self.values(controls, function)

    def marked(self, control: fd.Function) -> pyadjoint.Control:
        return pyadjoint.Control(control)

    def load(self, control: fd.Function) -> Load:
        return lambda v: self._integral(self._weight * control * v)

    def squared_norm(self, control: fd.Function) -> Any:
        return fd.assemble(self.load(control)(control))

    def lost_norm(self, controls: Control, values: np.ndarray) -> float:
        """Of the squared norm. No Function holds the kinks, which add nothing to the load but something to that."""
        if not isinstance(controls, VariationalControl):
            return 0.0
        return controls.norm(values) ** 2 - self.squared_norm(self.of(controls, values))

    def price(self, control: fd.Function) -> Any:
        return 0.0

    def total(self, control: fd.Function) -> Any:
        return fd.assemble(self.load(control)(1))

    def inflow(self, control: fd.Function, tags: Sequence[int]) -> Any:
        return 0.0

    def _representative(self, moments: fd.Cofunction) -> fd.Function:
        function = fd.Function(self._space, name="control")
        self._mass_solver.solve(function, moments)
        return function

    @cached_property
    def _mass_solver(self) -> fd.LinearSolver:
        mass = self._integral(self._stretch * fd.TrialFunction(self._space) * fd.TestFunction(self._space))
        return fd.LinearSolver(fd.assemble(mass), solver_parameters=_BLOCKWISE)


class TapedAmplitudes:
    """Actuators, as a list of AdjFloats. On the tape they become one source: the Function that has their load."""

    def __init__(self, forms: PlainForms, sources: np.ndarray) -> None:
        self._forms, self._actuators, v = forms, forms.model.actuators, fd.TestFunction(forms.functions)
        self._profiles = [self._profile(actuator) for actuator in self._actuators]
        at_sources = point_space(forms.mesh, sources) if len(sources) else None
        rows, units = [csr_array((0, forms.space.owned))], iter(np.eye(len(sources)))
        for actuator, profile in zip(self._actuators, self._profiles, strict=True):
            if at_sources is not None and actuator.kind == "point":
                strengths = at_points(
                    at_sources, next(units) * (actuator.profile(actuator.point) if actuator.profile else 1)
                )
                load = fd.assemble(fd.interpolate(v, fd.assemble(strengths * fd.TestFunction(at_sources) * fd.dx)))
            else:
                load = fd.assemble(forms.over(actuator, profile * v))
            rows.append(csr_array([load.dat.data_ro]))
        self.loads = vstack(rows, format="csr")

    def of(self, controls: Control, values: np.ndarray) -> list[pyadjoint.AdjFloat]:
        return [pyadjoint.AdjFloat(value) for value in values]

    def values(self, controls: Control, amplitudes: Sequence[float]) -> np.ndarray:
        return np.array(amplitudes, float)

    gradient = values

    def random(self, controls: Control, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        return self._forms.mesh.comm.bcast(draw(len(self._actuators)))

    def marked(self, amplitudes: Sequence[Any]) -> list[pyadjoint.Control]:
        return [pyadjoint.Control(amplitude) for amplitude in amplitudes]

    def load(self, amplitudes: Sequence[Any]) -> Load:
        with pyadjoint.stop_annotating():
            source = self.spread(amplitudes)
        if pyadjoint.annotate_tape():
            pyadjoint.get_working_tape().add_block(block := _Spreading(self, amplitudes))
            block.add_output(source.create_block_variable())
        return lambda v: source * v * self._forms.dx

    def squared_norm(self, amplitudes: Sequence[Any]) -> Any:
        return sum(amplitude * amplitude for amplitude in amplitudes)

    def lost_norm(self, controls: Control, values: np.ndarray) -> float:
        return 0.0

    def price(self, amplitudes: Sequence[Any]) -> Any:
        return sum(each.price * amplitude for each, amplitude in zip(self._actuators, amplitudes, strict=True))

    def total(self, amplitudes: Sequence[Any]) -> Any:
        return sum(amplitudes)

    def inflow(self, amplitudes: Sequence[Any], tags: Sequence[int]) -> Any:
        """What the actuators send through these sides."""
        forms, inflow = self._forms, 0.0
        for actuator, profile, amplitude in zip(self._actuators, self._profiles, amplitudes, strict=True):
            if actuator.on_sides and (shared := set(tags).intersection(actuator.tags)):
                with pyadjoint.stop_annotating():
                    unit_inflow = fd.assemble(forms.integral(forms.restricted(profile, shared, True), True))
                inflow = inflow + float(unit_inflow) * amplitude
        return inflow

    def spread(self, amplitudes: Sequence[float]) -> fd.Function:
        return self._forms.representative(np.array(amplitudes, float) @ self.loads)

    def gathered(self, derivative: fd.Cofunction) -> np.ndarray:
        """The transpose of `spread`."""
        function = self._forms.representative(derivative.dat.data_ro)
        return combine(self._forms.mesh.comm, self.loads @ function.dat.data_ro)

    def _profile(self, actuator: PlacedActuator) -> Expr:
        forms = self._forms
        if actuator.profile and not actuator.profile.is_constant:
            return actuator.profile.expression(forms.x)
        if actuator.profile or actuator.kind == "point":
            return fd.Constant(actuator.profile.constant if actuator.profile else 1)
        return fd.Constant(1 / fd.assemble(forms.over(actuator, fd.Constant(1))))


TapedControl = TapedFunction | TapedAmplitudes


def taped_control(forms: PlainForms, controls: Control, sources: np.ndarray) -> TapedControl:
    is_a_function = isinstance(controls, DistributedControl)
    return TapedFunction(forms, controls) if is_a_function else TapedAmplitudes(forms, sources)


class _Spreading(pyadjoint.Block):
    """One linear step from all amplitudes to their source. A term for each in the form would need a huge kernel."""

    def __init__(self, actuators: TapedAmplitudes, amplitudes: Sequence[Any]) -> None:
        super().__init__()
        self._actuators = actuators
        for amplitude in amplitudes:
            self.add_dependency(amplitude)

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Any) -> fd.Function:
        return self._actuators.spread(inputs)

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> fd.Function:
        return self._actuators.spread([value or 0.0 for value in tlm_inputs])

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *_: Any) -> np.ndarray:
        return self._actuators.gathered(adj_inputs[0])

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any) -> Any:
        return prepared[idx]

    prepare_evaluate_hessian = prepare_evaluate_adj

    def evaluate_hessian_component(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, *rest: Any
    ) -> Any:
        return rest[-1][idx]

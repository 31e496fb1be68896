"""The control as a function in the domain, whatever its kind. Actuators count only where they act in regions."""

import numpy as np

from ..discrete.actuators import ActuatorControl
from ..discrete.discretization import Discretization
from ..model.well_posedness import projected_control
from ..solvers import Solution


def control_in_cells(discrete: Discretization, solution: Solution, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """At the same barycentric points in each of the cells."""
    space = discrete.space
    adjoint = solution.adjoint[space.cell_nodes[cells]] @ space.element.values(nodes).T
    return _control(discrete, solution, cells, space.maps.place(cells, nodes), adjoint)


def control_at_points(
    discrete: Discretization, solution: Solution, cells: np.ndarray, coordinates: np.ndarray
) -> np.ndarray:
    """At one barycentric point in each of the cells."""
    points, adjoint = (
        discrete.space.maps.positions(cells, coordinates),
        discrete.space.values(solution.adjoint, cells, coordinates),
    )
    return _control(discrete, solution, cells, points[:, None], adjoint[:, None])[:, 0]


def _control(
    discrete: Discretization, solution: Solution, cells: np.ndarray, points: np.ndarray, adjoint: np.ndarray
) -> np.ndarray:
    controls, regions = discrete.controls, discrete.grid.owned.regions[cells]
    if isinstance(controls, ActuatorControl):
        return controls.density(solution.control, points, regions)
    if discrete.model.is_variational:
        return projected_control(discrete.model, adjoint, points, regions)
    return np.broadcast_to(controls.cell_means(solution.control)[cells, None], adjoint.shape)

"""Solvers of one mesh's discrete problem. Each takes the same start and returns a `Solution`."""

from ..discrete.discretization import Discretization
from .pdas import solve_pdas
from .solution import Duals, Solution
from .tao import solve_tao


def solve_discrete(discrete: Discretization, start: Duals, method: str) -> Solution:
    if not discrete.model.is_distributed:
        from .actuated import solve_actuated

        return solve_actuated(discrete, method)
    return solve_pdas(discrete, start) if method == "pdas" else solve_tao(discrete, start, method)

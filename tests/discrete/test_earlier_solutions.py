import numpy as np
import pytest
from mpi4py import MPI

from pointwise_ocp.discrete.earlier_solutions import EarlierSolutions


def test_the_guess_is_the_nearest_in_energy_and_a_repeated_solution_adds_nothing():
    random = np.random.default_rng(0)
    root, solutions, load = random.normal(size=(60, 40)), random.normal(size=(3, 40)), random.normal(size=40)
    matrix, earlier = root.T @ root, EarlierSolutions(MPI.COMM_SELF, 40)
    for solution in (*solutions, solutions[0] - 2 * solutions[2]):
        earlier.add(solution, matrix @ solution)
    guess, image = earlier.nearest(load)
    assert guess == pytest.approx(np.linalg.solve(solutions @ matrix @ solutions.T, solutions @ load) @ solutions)
    assert image == pytest.approx(matrix @ guess)

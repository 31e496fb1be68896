"""Point sources that are to match a whole field, against a manufactured optimum in 2D and 3D.

The state is Σ q_j Φ(x − z_j), with the fundamental solution Φ, and the adjoint is p = Π sin(πx_i). The field that is
aimed at, y + Δp, and the prices, −p(z_j) − λ q_j, make them the optimum. Degree k can reach N^(−(k+1)/n) for the state
in L², and N^(−2k/n) for the amplitudes.
"""

import math

import firedrake as fd
import numpy as np
from paper import option_parser

import pointwise_ocp as ocp

AMPLITUDES, REGULARIZATION = np.array([1.0, -0.5]), 1e-2
SOURCES = np.array([[0.31, 0.42, 0.37], [0.72, 0.64, 0.59]])


def errors(dimension: int, degree: int, max_dofs: float) -> list[dict[str, float]]:
    sources = SOURCES[:, :dimension]

    def state(x):
        radii = [fd.sqrt(sum((x[axis] - z) ** 2 for axis, z in enumerate(source))) for source in sources.tolist()]
        poles = [-fd.ln(r) / (2 * math.pi) if dimension == 2 else 1 / (4 * math.pi * r) for r in radii]
        return sum(q * pole for q, pole in zip(AMPLITUDES.tolist(), poles, strict=True))

    def wanted(x):
        return state(x) - dimension * math.pi**2 * math.prod(fd.sin(math.pi * x[axis]) for axis in range(dimension))

    prices = -np.sin(np.pi * sources).prod(axis=1) - REGULARIZATION * AMPLITUDES
    problem = ocp.Problem(
        ocp.shape("square" if dimension == 2 else "cube"),
        boundary=[ocp.Dirichlet("all", state)],
        actuators=[ocp.Actuator(point=point, price=price) for point, price in zip(sources, prices, strict=True)],
        targets=[ocp.Target("field", value=wanted)],
        regularization=REGULARIZATION,
    )
    return [
        {
            "ndof": level.ndof,
            "state": fd.assemble((level.state - state(fd.SpatialCoordinate(level.mesh))) ** 2 * fd.dx(degree=8)) ** 0.5,
            "amplitudes": np.abs(level.amplitudes - AMPLITUDES).max(),
            "bar": level.amplitude_error_bars.max(),
        }
        for level in ocp.adapt(problem, degree=degree, accuracy=1e-10, max_dofs=max_dofs)
    ]


def slope(rows: list[dict[str, float]], key: str) -> float:
    """Without the first two levels."""
    return float(np.polyfit(*np.log([[row["ndof"], row[key]] for row in rows[min(2, len(rows) - 2) :]]).T, 1)[0])


def main() -> None:
    is_quick = option_parser(__doc__).parse_args().quick
    for dimension, degree in ((2, 1), (2, 2), (3, 1), (3, 2))[: 1 if is_quick else 4]:
        rows = errors(dimension, degree, 1000 if is_quick else 2e5)
        print(f"{dimension}D, degree {degree}\n      Ndof  state in L2  amplitudes  their bar")
        for row in rows:
            print(f"{row['ndof']:10,} {row['state']:12.2e} {row['amplitudes']:11.2e} {row['bar']:10.2e}")
        print(
            f"slopes: state {slope(rows, 'state'):.2f} (optimal {-(degree + 1) / dimension:.2f}), "
            f"amplitudes {slope(rows, 'amplitudes'):.2f} (optimal {-2 * degree / dimension:.2f})"
        )


if __name__ == "__main__":
    main()

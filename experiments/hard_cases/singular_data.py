"""Data that is integrable, but infinite at a point."""

import numpy as np
from known_cases import Known

from .domains import CUBE, SQUARE
from .exact import at, heated_slab, waves
from .stating import case, fixed, flux, inflow, known, mean


@case(0.1, 1e-3)
def steep_pole(power: float = 0.5) -> Known:
    """−Δ r^a = −a² r^(a − 2), about a point that no mesh has as a vertex."""
    square = "((x - 0.437)^2 + (y - 0.291)^2)"
    state, source = f"-{square}^{power / 2}", f"{power**2}*{square}^({power / 2 - 1})"
    return known(SQUARE, [fixed("all", state)], at(state, (0.44, 0.3), (0.8, 0.7)), source=source)


@case(3e-2, 1e-6)
def pole_in_a_corner() -> Known:
    """The source 1/r has the state −r, which leaves the two sides through the pole insulated."""
    return known(
        SQUARE,
        [fixed(["right", "top"], "-sqrt(x^2 + y^2)")],
        at("-sqrt(x^2 + y^2)", (0, 0), (0.3, 0.1)),
        [mean(-(np.sqrt(2) + np.arcsinh(1)) / 3), flux(-np.arcsinh(1), "top")],
        source="1/sqrt(x^2 + y^2)",
    )


@case(0.1, 1e-3)
def pole_in_an_inflow(power: float = 0.4) -> Known:
    """Re (−iz)^a takes the inflow −a sin(aπ/2) |x|^(a − 1), and the other sides give that back."""
    state = f"((x - 0.563)^2 + y^2)^{power / 2}*cos({power}*atan2(x - 0.563, y))"
    size, others = np.sin(power * np.pi / 2), ["left", "right", "top"]
    return known(
        SQUARE,
        [inflow("bottom", f"-{power * size}*abs(x - 0.563)^({power - 1})"), fixed(others, state)],
        at(state, (0.57, 0), (0.3, 0.4)),
        [flux(size * (0.563**power + 0.437**power), others)],
    )


@case(1e-2, 1e-7)
def logarithmic_inflow() -> Known:
    """−log(2 sin(πx/2)) is Σ cos(nπx)/n."""
    k = waves(4000)
    state = heated_slab([(1, 1)], k, np.where(k < 1, 1, np.pi / k))
    boundary = [inflow("top", "1 - log(2*sin(pi*x/2))"), fixed("bottom", 0)]
    return known(SQUARE, boundary, at(state, (0.01, 0.99), (0.6, 0.5)), [mean(1, side="top")])


@case(1e-2, 1e-6)
def coulomb_sink() -> Known:
    """In the plane, Δ e^(ar) = (a² + a/r) e^(ar)."""
    r = "sqrt((x - 0.52)^2 + (y - 0.47)^2)"
    return known(SQUARE, [fixed("all", f"exp(3*{r})")], {(0.52, 0.47): 1}, reaction=f"9 + 3/{r}")


@case(0.1, 3e-3)
def inverse_square_3d() -> Known:
    """In space, Δ log r = 1/r²."""
    square = "((x - 0.44)^2 + (y - 0.58)^2 + (z - 0.31)^2)"
    state = f"-log({square})/2"
    return known(CUBE, [fixed("all", state)], at(state, (0.47, 0.55, 0.35), (0.7, 0.3, 0.6)), source=f"1/{square}")

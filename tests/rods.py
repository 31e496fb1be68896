"""Problems on the unit square that vary along x alone, so that they have closed forms."""

import warnings

import numpy as np

import pointwise_ocp as ocp

DEPTHS = np.linspace(0.1, 0.9, 5)
COOLED = [ocp.Neumann("left", "q"), ocp.Robin("right", "h")]


def rod(depths=DEPTHS, readings=None, sensors=None, **given):
    rows = ocp.Observations([[x, 0.4] for x in depths], readings, **(sensors or {}))
    return ocp.Problem(ocp.shape("square", 2), rows, **given)


def cooled(q=10, k=2, h=4, depths=DEPTHS):
    """With the flux q in at x = 0, and cooling to 0 at x = 1."""
    return q / h + q * (1 - np.asarray(depths)) / k


def uncertain(value, deviation):
    return ocp.Parameter(value, uncertainty=deviation)


def solved(problem, **options):
    """The result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ocp.solve(problem, **options)
    return result, " ".join(str(each.message) for each in caught if each.category is ocp.InputWarning)

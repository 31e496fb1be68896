"""Problems made to break the error bars, with truths that owe nothing to the package.

Each set maps a name to `(build, accuracies)`. An accuracy of None leaves the choice to the package. `FRESH_CASES` and
`FRESH_FLOWS` are held back from tuning. A builder's arguments set how hard it is, so that an easy variant can confirm
its truth.
"""

from . import (
    actuators,
    conductivity,
    controls,
    corners,
    formulas,
    laminates,
    layers,
    necks,
    oscillation,
    point_sources,
    rough_boundary,
    rounding,
    singular_data,
    slender,
)
from .ducts import DUCTS
from .fresh import data, flows, geometry, optima
from .stating import cases_of
from .streams import STREAMS

HARD_CASES = cases_of(
    necks,
    layers,
    laminates,
    conductivity,
    corners,
    rough_boundary,
    formulas,
    singular_data,
    rounding,
    slender,
    oscillation,
    point_sources,
    controls,
    actuators,
)
FLOW_CASES = DUCTS | STREAMS
FRESH_FLOWS = cases_of(flows)
FRESH_CASES = cases_of(geometry, data, optima)

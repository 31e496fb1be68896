"""Problems in time, with truths that owe nothing to the package.

Each set maps a name to `(build, accuracies)`, and `build()` returns the `Problem` and its `Truth`. The set `fresh` is
held back from tuning.
"""

from hard_cases.stating import cases_of

from . import fresh, hard_optima, hard_simulations, published

SETS = {"published": cases_of(published), "hard": cases_of(hard_simulations, hard_optima), "fresh": cases_of(fresh)}

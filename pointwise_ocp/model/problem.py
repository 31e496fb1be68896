"""A checked problem, and the pair of it and its settings."""

import copy
import html
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .actuators import Actuator
from .description import domain_facts, problem_facts
from .formula import is_open
from .items import listed
from .model import Model
from .placement import Placed
from .settings import Settings
from .statement import Statement
from .targets import Target
from .variation import check_variation
from .well_posedness import check_model


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Statement):
    """Minimise ½ Σ w (y(z) − target)² + λ/2 ‖u‖² subject to −div(κ∇y) + c v·∇y + σy = f + u and the bounds.

    With `time`, the equation has c ∂y/∂t too, and the cost is integrated over the run.
    `mesh` is a Firedrake mesh, a Netgen mesh or a `Domain`. Everything is checked on construction.
    """

    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["model"] = Model(self)
        check_model(self.model)
        check_variation(self.model)
        if self.model.units:
            vars(self).update(_converted(self))

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        return "\n".join(["Problem", *(f"  {key:{width}}  {text}" for key, text in facts.items())])

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = (f"<tr><th>{key}</th><td {cell}>{html.escape(text)}</td></tr>" for key, text in self._facts().items())
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>Problem</caption>{"".join(rows)}</table>'

    def _facts(self) -> dict[str, str]:
        if "model" not in vars(self):  # a debugger may ask while the checks run
            return {"state": "not checked yet"}
        return domain_facts(self.model.domain) | problem_facts(self.model)


def _converted(problem: Problem) -> dict[str, Any]:
    """The arguments that hand out plain numbers, in the problem's units. So those can be used again as they are."""
    model = problem.model

    def bounded(given: Any, placed: Placed) -> dict[str, Any]:
        sides = [side for side in ("lower", "upper") if getattr(given, side) is not None and side not in placed.courses]
        return {side: getattr(placed, side) for side in sides if not is_open(getattr(given, side))}

    def unless_open(given: Any, converted: Any) -> Any:
        return given if any(map(is_open, given if isinstance(given, tuple) else [given])) else converted

    actuators = zip(listed(problem.actuators, Actuator), model.actuators, strict=True)
    targets = zip(listed(problem.targets, Target), model.targets, strict=False)
    return {
        "observations": problem.observations and model.stated_observations,
        "actuators": [
            replace(
                given,
                **bounded(given, own),
                price=unless_open(given.price, own.price),
                point=unless_open(given.point, given.point and own.point),
            )
            for given, own in actuators
        ],
        "targets": [
            replace(
                given,
                **bounded(given, own),
                value=unless_open(given.value, own.value.constant)
                if own.value and own.value.is_constant and own.value.in_time is None
                else given.value,
            )
            for given, own in targets
        ],
    }


def with_model(problem: Problem, **changes: Any) -> Problem:
    """A copy with other values of what no check depends on, in its model and where it states them itself."""
    variant, stated = copy.copy(problem), {name: value for name, value in changes.items() if name in vars(problem)}
    vars(variant).update(stated, model=problem.model.but(**changes))
    return variant


def with_parameters_of(problem: Problem, model: Model) -> Problem:
    """A copy whose model is this variant of its own."""
    variant = copy.copy(problem)
    vars(variant)["model"] = model
    return variant


class Case(NamedTuple):
    """A problem with its settings, to be unpacked: `solve(*case)`."""

    problem: Problem
    settings: Settings

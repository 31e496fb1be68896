"""A checked problem, and the pair of it and its settings."""

import copy
import html
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .description import domain_facts, problem_facts
from .model import Model
from .settings import Settings
from .statement import Statement
from .well_posedness import check_model


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Statement):
    """Minimise ½ Σ w (y(z) − target)² + λ/2 ‖u‖² subject to −div(κ∇y) + c v·∇y + σy = f + u and the bounds.

    `mesh` is a Firedrake mesh, a Netgen mesh or a `Domain`. Everything is checked on construction.
    """

    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["model"] = Model(self)
        check_model(self.model)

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


def with_model(problem: Problem, **changes: Any) -> Problem:
    """A copy with other values of what no check depends on, in its model and where it states them itself."""
    variant, stated = copy.copy(problem), {name: value for name, value in changes.items() if name in vars(problem)}
    vars(variant).update(stated, model=problem.model.but(**changes))
    return variant


class Case(NamedTuple):
    """A problem with its settings, to be unpacked: `solve(*case)`."""

    problem: Problem
    settings: Settings

"""Filling in the pages' templates."""

import functools
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from .numerals import figure


def render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(**content)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_own_file), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["figure"] = figure
    environment.globals |= {"own_file": lambda name: Markup(_own_file(name)), "plotly": _plotly}
    return environment


def _own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())

"""Each kind of site beyond the points, in plain Firedrake."""

from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import pyadjoint

from ..model.placement import PlacedTarget
from ..model.reading_kinds import Budget, Flux, Mean, Reading
from .plain_forms import Fields, PlainForms
from .taped_controls import Load, TapedControl


class Solved(NamedTuple):
    forms: PlainForms
    controls: TapedControl
    control: Any
    load: Load
    state: fd.Function
    fields: Fields


def _mean(target: PlacedTarget, solved: Solved) -> Any:
    with pyadjoint.stop_annotating():
        size = float(fd.assemble(solved.forms.over(target, fd.Constant(1))))
    return fd.assemble(solved.forms.over(target, solved.state)) / size


def _flux(target: PlacedTarget, solved: Solved) -> Any:
    inflow = fd.assemble(solved.forms.inflow(target.tags, solved.fields, solved.load))
    return inflow + solved.controls.inflow(solved.control, target.tags)


def _budget(target: PlacedTarget, solved: Solved) -> Any:
    return solved.controls.total(solved.control)


TAPED: dict[type[Reading], Callable[[PlacedTarget, Solved], Any]] = {Mean: _mean, Flux: _flux, Budget: _budget}

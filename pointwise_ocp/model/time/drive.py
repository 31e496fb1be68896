"""What drives a problem in time, beside the free actuators: its initial state, and its data that varies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.domain import Domain
from ...units.dimensions import STATE
from ...units.system import UnitSystem
from ..fields import Field, RegionalField, regional_pieces
from ..placement import PlacedActuator
from ..statement import Time
from ..terms import Terms
from ..terms.term import DataTerm
from .course import Course
from .signals import Signal
from .timeline import Timeline

# The first mesh is prepared for what data that moves looks like at so many times.
_GLIMPSES = 5


class Varying(NamedTuple):
    """A load or a fixed value, times a signal."""

    data: DataTerm
    signal: Signal


class Moving(NamedTuple):
    """One that is no such product. `data` has the other factors."""

    data: DataTerm
    course: Course


class Drive:
    def __init__(
        self,
        time: Time,
        timeline: Timeline,
        terms: Terms,
        actuators: Sequence[PlacedActuator],
        domain: Domain,
        units: UnitSystem,
    ) -> None:
        self.initial: RegionalField | None = None
        """None stands for the steady state."""
        if not (isinstance(time.initial, str) and time.initial.strip().lower() == "steady"):
            pieces = regional_pieces("time.initial", time.initial, domain.regions)
            fields = [(tags, Field(key, data, domain.dimension, units[STATE])) for tags, key, data in pieces]
            self.initial = RegionalField("time.initial", fields)
        self.known = {
            number: Course(each.courses["amplitude"], timeline)
            for number, each in enumerate(actuators)
            if "amplitude" in each.courses
        }
        """By actuator."""
        for course in self.known.values():
            _ = course.signal  # so that its faults are told before the solve
        self.varying: list[Varying] = []
        self.moving: list[Moving] = []
        self.courses = list(self.known.values())
        for data in terms.data_terms:
            for field in (field for field in data.factors if field.in_time is not None):
                self.courses.append(course := Course(field, timeline))
                others = data._replace(factors=tuple(f for f in data.factors if f is not field), integrand=None)
                if course.products is None:
                    self.moving.append(Moving(others, course))
                self.varying += [Varying(_with(others, shape), signal) for shape, signal in course.products or ()]
        glimpses = timeline.end * (np.arange(_GLIMPSES) + 0.5) / _GLIMPSES
        self.shapes = [each.data for each in self.varying]
        """What the mesh has to follow."""
        self.shapes += [_with(data, course.frozen(time)) for data, course in self.moving for time in glimpses.tolist()]
        for tags, state, capacity in self.heat_contents(terms):
            load = Field(state.key, timeline.shift * state.generic * capacity.generic, state.dimension)
            self.shapes.append(DataTerm(tags, False, (load,), "load"))

    @property
    def precision(self) -> float:
        return max((course.precision for course in self.courses), default=0.0)

    def heat_contents(self, terms: Terms) -> list[tuple[tuple[int, ...], Field, Field]]:
        """Sets of regions, each with its initial state and its capacity."""
        assert terms.storage
        return [
            (shared, field, capacity)
            for tags, field in (self.initial.pieces if self.initial else ())
            for others, capacity in terms.storage.scalars[0].pieces
            if (shared := tuple(sorted(set(tags).intersection(others))))
        ]


def _with(data: DataTerm, factor: Field) -> DataTerm:
    return data._replace(factors=(*data.factors, factor))

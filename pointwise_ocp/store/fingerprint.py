"""Telling whether a saved run solved the same problem, by what the data is and not how it is spelt."""

import hashlib
from typing import Any

import numpy as np

from ..mesh.quadrature import lattice, place
from ..mesh.simplices import INTERIOR, Simplices
from ..model.fields import Field, RegionalField
from ..model.model import Model
from ..model.placement import Placed, PlacedActuator
from ..model.terms.term import DataTerm
from ..model.time.course import Course
from ..model.time.signals import Signal
from ..model.time.timeline import Timeline
from ..model.time.transient import Transient
from ..units.dimensions import LENGTH, POWER, STATE, TIME

_SAMPLES = 50_000
# Changing these would change the meshes, so a resumed run could not match an unbroken one.
FIXED_SETTINGS = ("marking", "theta", "alpha", "length_scale", "quadrature_degree", "degree")

Fingerprint = dict[str, Any]


def fingerprint(model: Model) -> Fingerprint:
    """Hashes of what is exact, and weighted sums of samples of the formulas, by problem-file key."""
    mesh, rows = model.domain.mesh, model.observations

    def sampled(field: Field | None, simplices: np.ndarray) -> list[float]:
        if field is None:
            return []
        dimension = simplices.shape[1] - 1
        divisions = int(np.clip((_SAMPLES / len(simplices)) ** (1 / dimension), 1, 20))
        points = place(lattice(dimension, divisions), mesh.vertices[simplices])
        return _sums(_over_all_states(field, points) if field.holds_state else field(points))

    def on_item(field: Field, item: Placed) -> list[float]:
        if field.is_constant:
            return [field.constant]
        if isinstance(item, PlacedActuator) and item.kind == "point":
            return [float(field(item.point))]
        facets = mesh.facet_vertices(*mesh.boundary_facets(item.tags)) if item.on_sides else None
        return sampled(field, cells_in(item.tags) if facets is None else facets)

    def cells_in(tags: tuple[int, ...]) -> np.ndarray:
        return mesh.cells[np.isin(mesh.regions, tags)]

    def by_region(data: RegionalField) -> list[float]:
        pieces = sorted(data.pieces, key=lambda piece: piece[0])
        return [value for tags, field in pieces for value in (*tags, *sampled(field, cells_in(tags)))]

    def bound(data: RegionalField | None) -> list[float]:
        if data and len(data.pieces) > 1:
            return by_region(data)
        return sampled(data.pieces[0][1] if data else None, cells_in(model.control_tags))

    # Tags inside the domain bear on a run only where Netgen's geometry goes with them, or they are fixed.
    has_inner_sides = model.domain.boundary.places or model.terms.inner_tags or model.terms.contacts
    facet_tags = mesh.facet_tags if has_inner_sides else np.maximum(mesh.facet_tags, INTERIOR)

    def add(key: str, item: Placed, numbers: object, noun: str, formula: Field | None) -> None:
        prints[key] = repr((item.kind, item.tags, item.on_sides, item.lower, item.upper, numbers))
        prints[f"{noun} of {key}"] = on_item(formula, item) if formula else []

    fixed = {tags for tags, _ in model.terms.fixed_values}
    prints: Fingerprint = {
        "mesh": _digest(mesh.vertices, mesh.cells, facet_tags, mesh.regions),
        "observations": _digest(rows.points, np.nan_to_num(rows.targets), rows.weights, rows.lower, rows.upper),
        "boundary": repr([(side.tags, side.tags in fixed, len(side.fields) == 1) for side in model.terms.sides]),
        "control.regularization": repr(model.regularization),
        "control.region": repr(model.control_tags),
        "control.space": repr(model.control.has_kinks),
        "control.lower": bound(model.lower),
        "control.upper": bound(model.upper),
        "exact": sampled(model.exact_state, mesh.cells),
    }
    for components in (each for term in model.terms.in_regions for each in term.components.values()):
        prints[components[0].key] = [value for data in components for value in by_region(data)]
    for side in (*model.terms.sides, *(each.side for each in model.terms.contacts)):
        for field in side.fields:
            prints[field.key] = sampled(field, mesh.facet_vertices(*mesh.boundary_facets(side.tags)))
    # What follows has keys only where it is used, so that the prints in checkpoints of format 1 still match.
    if model.budget is not None or model.wanted_misfit:
        prints["control.budget or misfit"] = repr((model.budget, model.wanted_misfit))
    if varied := model.parameters.varied:
        prints["parameters"] = repr(
            [(each.name, each.uncertainty, each.correlation, each.guess, each.lower, each.upper) for each in varied]
        )
    if len(rows.noises):
        prints["observations.uncertainty"] = _digest(np.nan_to_num(rows.uncertainty), rows.is_weighed_by_noise)
    if model.units:
        prints["units"] = repr([model.units.label(each) for each in (LENGTH, TIME, STATE, POWER)])
    if model.terms.contacts:
        prints["contact"] = repr([(each.side.tags, each.first) for each in model.terms.contacts])
    if model.is_axisymmetric:
        prints["mesh.axisymmetric"] = "true"
    elif model.depth:
        prints["mesh.thickness"] = repr(
            sorted((tag, field.constant) for tags, field in model.depth.pieces for tag in tags)
        )
    for number, actuator in enumerate(model.actuators, 1):
        add(f"actuator[{number}]", actuator, (actuator.price, actuator.point.tolist()), "profile", actuator.profile)
    for number, target in enumerate(model.targets, 1):
        add(f"target[{number}]", target, target.weight, "value", target.value)
    if not model.time:
        return prints

    def on_its_place(data: DataTerm, field: Field) -> list[float]:
        return [*data.tags, *sampled(field, _simplices_of(data, mesh))]

    line, drive = model.time.line, model.time.drive
    prints["time.initial"] = by_region(drive.initial) if drive.initial else []
    for data, signal in drive.varying:
        shape = data.factors[-1]
        prints.setdefault(f"{shape.key} in time", []).extend([*on_its_place(data, shape), *_of_signal(signal, line)])
    for data, course in drive.moving:
        prints[f"{course.field.key} in time"] = [*data.tags, *_of_moving(course, data, mesh)]
    return prints | _of_aims_and_schedules(model.time)


def _simplices_of(data: DataTerm, mesh: Simplices) -> np.ndarray:
    if data.on_sides:
        return mesh.facet_vertices(*mesh.boundary_facets(data.tags))
    return mesh.cells[np.isin(mesh.regions, data.tags)]


def _of_signal(signal: Signal, line: Timeline) -> list[float]:
    times = np.union1d(line.times[1:], line.end * _irregular(200)[1:])
    return [*_sums(signal.integrals(times)), *_sums(signal(times)), *_sums(signal.first)]


def _of_moving(course: Course, data: DataTerm, mesh: Simplices) -> list[float]:
    """At one time within each of some of its pieces."""
    simplices = _simplices_of(data, mesh)
    dimension, breaks = simplices.shape[1] - 1, course.breaks
    divisions = int(np.clip((_SAMPLES / 10 / len(simplices)) ** (1 / dimension), 1, 20))
    # Inside the simplices, since a load may be infinite at a vertex.
    nodes = 0.9 * lattice(dimension, divisions) + 0.1 / (dimension + 1)
    points = place(nodes, mesh.vertices[simplices[:: len(simplices) // _SAMPLES + 1]])
    times = (breaks[:-1] + 0.618 * np.diff(breaks))[:: len(breaks) // 100 + 1]
    return [*_sums(breaks), *_sums(np.array([_sums(course.values(points, time)) for time in times.tolist()]))]


def _of_aims_and_schedules(time: Transient) -> Fingerprint:
    line, drive, aims, schedules = time

    def of_arrays(*arrays: np.ndarray) -> list[float]:
        """No bound differs from a bound of 0."""
        return [value for each in arrays for value in (*_sums(each), *_sums(np.isfinite(each)))]

    prints: Fingerprint = {"time": repr((line.end, line.count))}
    prints |= {f"{each.field.key} in time": _of_signal(each.signal, line) for each in drive.known.values()}
    for key, own in (("observations in time", aims.sensors), ("targets in time", aims.targets)):
        prints[key] = [value for aim in own for value in of_arrays(aim.times, aim.wanted, aim.lower, aim.upper)]
    limits = schedules.least, schedules.most, schedules.rated, schedules.changes, schedules.firsts, schedules.lasts
    return prints | {"the actuators' schedules": of_arrays(*limits)}


def _irregular(count: int) -> np.ndarray:
    """Numbers from 0 to 1 that are the same in every release of NumPy."""
    return np.arange(count) * 0.6180339887498949 % 1


def _sums(*arrays: np.ndarray) -> list[float]:
    """The mean magnitude, and a mean with irregular weights."""
    values = np.nan_to_num(np.concatenate([np.ravel(each) for each in arrays]), posinf=0, neginf=0)
    weights, count = _irregular(len(values)), max(len(values), 1)
    return [float(np.abs(values).sum() / count), float(values @ weights / count)]


def differences(saved: Fingerprint, current: Fingerprint) -> list[str]:
    def same(old: Any, new: Any) -> bool:
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            # Another machine's mathematical functions may round differently.
            scales = np.maximum(np.abs(old), np.abs([0, *old])[:-1])
            return bool((np.abs(np.subtract(old, new)) <= 1e-12 * scales).all())
        return old == new

    return [key for key in {**saved, **current} if not same(saved.get(key), current.get(key))]


def is_sampled(old: Any, new: Any) -> bool:
    """Whether two prints of one key are both samples, which depend on the first mesh. A single number is exact."""
    return isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 1


def _over_all_states(field: Field, points: np.ndarray) -> np.ndarray:
    """Each point gets another state, from near the typical one to far from it. No value outweighs the others."""
    turns = np.arange(points[..., 0].size).reshape(points.shape[:-1]) * 0.7548776662466927 % 2 - 1
    return np.arcsinh(np.nan_to_num(field.unchecked(points, field.typical_state + np.sinh(12 * turns) / 10)))


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)).hexdigest()

"""The sensors as the user lists them, and the distinct points that are solved for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, point_text, warn
from ..mesh.locate import close_pairs
from ..units.amounts import StatedUnit, are_comparable, plain, stated, unit_of
from ..units.dimensions import DIFFERENCE, LENGTH, PURE, STATE
from ..units.system import UnitSystem, warn_if_bare_beside
from .fields import Data, holds_time, number_in_time
from .formula import Formula, is_open
from .items import FAR
from .series import Series

MAX_POINTS = 100_000
# Points closer than this share of the domain's extent are one point.
_MERGE_DISTANCE = 1e-9
# Its weight must stay a finite number.
_LEAST_UNCERTAINTY = 1e-100

_DIMENSIONS = {
    "points": LENGTH,
    "targets": STATE,
    "weights": PURE,
    "lower": STATE,
    "upper": STATE,
    "uncertainty": DIFFERENCE,
}

# What stands in the arrays for an entry that varies in time, or waits for parameters.
_IN_TIME = {"targets": 1 / FAR, "lower": -FAR, "upper": FAR}

Column = Sequence[Data | None] | np.ndarray | Data | None


class _Stated(NamedTuple):
    array: np.ndarray
    units: Sequence[StatedUnit | None]
    """Of each of its numbers."""


class _Earlier(NamedTuple):
    """What `replace` hands on beside the arrays, which do not hold it."""

    arrays: Mapping[str, np.ndarray]
    weights: np.ndarray
    """Before those of the points without a target became 0."""
    is_measured: np.ndarray
    has_weight: np.ndarray
    """Whether the user gave one."""


@dataclass(frozen=True, eq=False, init=False)
class Observations:
    """Points with wanted values of the state, bounds on it, both, or neither if they are only read.

    None or NaN means no entry: no target, no bound, no name, or the weight 1. One value stands for all points.
    After construction these are arrays, with NaN for no target and ±inf for no bound.
    `origins` say where each row came from, for messages. No points at all are an array of shape (0, dimension).
    The arrays hold the numbers as they were stated, and a `Problem` with units has them converted.

    In time, targets and bounds may hold t, and hold only `during` two times. `series` has each point's measured
    readings, or None, in place of a target.

    `uncertainty` is one standard deviation of each reading. A point that has one and no weight counts 1 / its square.
    """

    points: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    uncertainty: np.ndarray
    names: tuple[str, ...]
    origins: tuple[str, ...]
    as_stated: Mapping[str, _Stated] = field(repr=False)
    during: Sequence[float | str] | None
    series: Sequence[Series | None] | None
    courses: Mapping[tuple[str, int], Data] = field(repr=False)
    """By array and row, the entries that vary in time."""
    earlier: _Earlier = field(repr=False)

    def __init__(
        self,
        points: Sequence[Sequence[float | str]] | np.ndarray,
        targets: Column = None,
        weights: Column = None,
        lower: Column = None,
        upper: Column = None,
        names: Sequence[str] | None = None,
        origins: Sequence[str] | None = None,
        as_stated: Mapping[str, _Stated] | None = None,
        *,
        during: Sequence[float | str] | None = None,
        series: Sequence[Series | None] | None = None,
        uncertainty: Column = None,
        courses: Mapping[tuple[str, int], Data] | None = None,
        earlier: _Earlier | None = None,
    ) -> None:
        coordinates, of_points = as_points(points)
        count = len(coordinates)
        # `replace` hands on the units, which hold only for the arrays that it hands on too.
        given = {"points": points, "targets": targets, "weights": weights, "lower": lower, "upper": upper}
        given["uncertainty"] = uncertainty
        kept = {key: own for key, own in (as_stated or {}).items() if own.array is given[key]}
        if any(of_points) or "points" in kept:
            kept["points"] = _Stated(coordinates, of_points or kept["points"].units)
        # Likewise, what varies in time stays only while the rows are known to be the same.
        arrays = earlier.arrays if earlier else {}
        are_same = np.array_equal(coordinates, arrays.get("points", ()))
        courses = {at: own for at, own in (courses or {}).items() if are_same or arrays.get(at[0]) is given[at[0]]}
        if series is not None:
            series = tuple(_listed("series", [series] if isinstance(series, Series) else series, count))
        vars(self).update(
            points=coordinates,
            as_stated=kept,
            during=during,
            series=series,
            courses=courses,
            names=tuple(_as_name(name) for name in _listed("names", names, count)),
            origins=tuple(f"observations, point {row + 1}" for row in range(count))
            if origins is None or not len(origins)
            else tuple(origins),
        )
        self._refuse(~np.isfinite(coordinates).all(axis=1), "a coordinate is NaN or infinite. Give a number.")
        vars(self).update(
            targets=self._column("targets", targets, np.nan),
            lower=self._column("lower", lower, -np.inf),
            upper=self._column("upper", upper, np.inf),
            uncertainty=self._column("uncertainty", uncertainty, np.nan),
        )
        self._refuse(self.uncertainty < _LEAST_UNCERTAINTY, "the uncertainty must be greater than 0, or be left out.")
        is_measured = self._mark_what_varies(earlier.is_measured if earlier and are_same else False)
        all_weights = weighed = self._column("weights", weights, np.nan)
        has_weight = ~np.isnan(all_weights)
        if earlier and (weights is arrays["weights"] or weights is earlier.weights):
            all_weights, has_weight = earlier.weights, earlier.has_weight
            weighed = np.where(self.targets == _IN_TIME["targets"], all_weights, weighed)
        by_default = np.nan_to_num(self.uncertainty**-2.0, nan=1.0)
        all_weights, weighed = (
            np.where(has_weight, all_weights, by_default),
            np.where(has_weight | (weighed == 0), weighed, by_default),
        )
        vars(self)["weights"] = weighed * ~np.isnan(self.targets)
        arrays = {key: getattr(self, key) for key in given}
        vars(self)["earlier"] = _Earlier(arrays, all_weights, is_measured, has_weight)
        self._refuse(self.weights < 0, "the weight is negative. Use 0 or more.")
        kept |= {key: own._replace(array=getattr(self, key)) for key, own in kept.items()}
        pairs = zip(*(self.stated_units.get(key, [None] * count) for key in ("lower", "upper")), strict=True)
        is_crossed = (self.lower > self.upper) & np.array([are_comparable(*pair) for pair in pairs], bool)
        self._refuse(is_crossed, "lower is greater than upper. Swap them.")

    def __len__(self) -> int:
        return len(self.points)

    @property
    def stated_units(self) -> Mapping[str, Sequence[StatedUnit | None]]:
        """Of each number, for those arrays that have any."""
        return {key: own.units for key, own in self.as_stated.items()}

    @property
    def is_bounded(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def is_weighed_by_noise(self) -> np.ndarray:
        return ~self.earlier.has_weight & ~np.isnan(self.uncertainty)

    @property
    def noises(self) -> np.ndarray:
        """The uncertainties that count: of the points that have a target or readings."""
        return self.uncertainty[(self.weights > 0) & ~np.isnan(self.uncertainty)]

    def describe(self, row: int) -> str:
        name = f" {self.names[row]!r}" if self.names[row] else ""
        size = self.points.shape[1]
        units = {unit and unit.text for unit in self.stated_units.get("points", ())[size * row : size * (row + 1)]}
        place = f"{point_text(self.points[row])} {units.pop() or '' if len(units) == 1 else ''}"
        return f"{self.origins[row]}{name} at {place.rstrip()}"

    def in_units(self, units: UnitSystem) -> "Observations":
        if not (self.stated_units or units):
            return self
        if units:
            self._warn_of_bare_columns(units)
        columns = {key: getattr(self, key).copy() for key in _DIMENSIONS}
        columns["weights"] = self.earlier.weights.copy()
        for key, own in self.stated_units.items():
            values, due = columns[key].reshape(-1), units[_DIMENSIONS[key]]
            for index, unit in enumerate(own):
                if unit:
                    origin = self.origins[index * len(self) // len(own)]
                    values[index] = due.conversion(f"{origin}, its entry in {key}", unit)(values[index])
        lengths = {"points": _Stated(columns["points"], [StatedUnit(units[LENGTH].label)] * self.points.size)}
        earlier = self.earlier._replace(arrays=columns)
        return replace(self, **columns, as_stated=lengths if units else {}, earlier=earlier)

    def with_entries(self, **columns: Any) -> "Observations":
        """Unlike `replace`, it gives a point that had no target its stated weight."""
        if not columns:
            return self
        weights, as_stated = self.earlier.weights, dict(self.as_stated)
        if "weights" in as_stated:
            as_stated["weights"] = as_stated["weights"]._replace(array=weights)
        return replace(self, weights=weights, as_stated=as_stated, **columns)

    def _mark_what_varies(self, was_measured: np.ndarray | bool) -> np.ndarray:
        """Leaves the marks in the arrays just where a formula in t or a series stands. Gives the rows with a series."""
        series = self.series or [None] * len(self)
        self._refuse(np.array([not isinstance(each, Series | None) for each in series]), "its series must be a Series.")
        is_measured = np.array([each is not None for each in series], bool)
        marked = {key: getattr(self, key) == mark for key, mark in _IN_TIME.items()}
        vars(self)["courses"] = {(key, row): own for (key, row), own in self.courses.items() if marked[key][row]}
        for key, row in self.courses:
            marked[key][row] = False
        self.targets[marked["targets"] & (is_measured | was_measured)] = np.nan
        marked["targets"] &= ~np.isnan(self.targets)
        for key, is_stray in marked.items():
            self._refuse(
                is_stray,
                f"its entry in {key} only marks one that varies in time. Give that formula or series itself, or "
                "change the observations with dataclasses.replace.",
            )
        self._refuse(is_measured & ~np.isnan(self.targets), "it has both a target and a series of readings. Keep one.")
        self.targets[is_measured] = _IN_TIME["targets"]
        return is_measured

    def _warn_of_bare_columns(self, units: UnitSystem) -> None:
        """Beside `target [°F]`, a column `upper` is hardly meant in °C."""
        none: list[StatedUnit | None] = [None] * self.points.size
        for keys in (("points",), ("targets", "lower", "upper")):
            due = units[_DIMENSIONS[keys[0]]]
            pairs = (zip(getattr(self, key).flat, self.stated_units.get(key, none), strict=False) for key in keys)
            found = dict.fromkeys(unit for own in pairs for value, unit in own if abs(value) < FAR and value != 1 / FAR)
            warn_if_bare_beside(found, due)

    def misfit_cost(self, state_at_points: np.ndarray) -> float:
        return float(self.weights @ (state_at_points - np.nan_to_num(self.targets)) ** 2 / 2)

    def _column(self, key: str, values: Column, absent: float) -> np.ndarray:
        if isinstance(values := stated(values), Real | str | Series) or callable(values):
            values = [values] * len(self)
        entries = [stated(plain(entry)) for entry in _listed(key, values, len(self))]
        for row, entry in enumerate(entries if key in _IN_TIME else ()):
            if holds_time(entry) or isinstance(entry, Formula) or (isinstance(entry, str) and _is_formula(entry)):
                entries[row] = number_in_time(f"{self.describe(row)}: its entry in {key}", entry)
                if holds_time(entries[row]) or is_open(entries[row]):
                    vars(self)["courses"][key, row], entries[row] = entries[row], _IN_TIME[key]
        if any(units := [unit_of(entry) for entry in entries]):
            is_share = [key == "uncertainty" and bool(unit and unit.text == "%") for unit in units]
            self._refuse(np.array(is_share), "its uncertainty must be a difference, such as 0.5 K, and no share.")
            vars(self)["as_stated"][key] = _Stated(np.empty(0), units)
        is_number = [isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in entries]
        is_given = np.array([entry is not None for entry in entries], bool)
        self._refuse(is_given & ~np.array(is_number, bool), f"its entry in {key} must be a number.")
        column = np.array([absent if entry is None else entry for entry in entries], float)
        self._refuse(
            is_given & ~np.isfinite(column) & (column != absent),
            f"its entry in {key} is infinite. Give a number.",
        )
        return column

    def _refuse(self, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise InputError(f"{self.describe(int(faulty.argmax()))}: {cause}")


@dataclass(frozen=True, eq=False)
class Sites:
    """The distinct points. Row r of the observations is at site `of_row[r]`."""

    points: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    """The weighted mean of the rows' targets, and 0 where the weight is 0."""
    lower: np.ndarray
    upper: np.ndarray
    of_row: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())


def merge_repeats(rows: Observations, extent: float) -> Sites:
    if not len(rows):
        return Sites(rows.points, rows.weights, rows.targets, rows.lower, rows.upper, np.empty(0, int))
    distinct, of_row = np.unique(rows.points, axis=0, return_inverse=True)
    pairs = close_pairs(distinct, _MERGE_DISTANCE * extent)
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    groups = connected_components(links, directed=False)[1][of_row.ravel()]
    first, of_row = np.unique(np.unique(groups, return_index=True)[1][groups], return_inverse=True)
    if len(first) < len(rows):
        repeat = int(np.argmax(first[of_row] != np.arange(len(rows))))
        warn(
            f"{len(rows) - len(first)} repeated point(s) are merged by weight for solving; the first is "
            f"{rows.describe(repeat)}, which repeats {rows.origins[first[of_row[repeat]]]}."
        )
    weights = np.bincount(of_row, rows.weights)
    targets = np.bincount(of_row, rows.weights * np.nan_to_num(rows.targets)) / np.where(weights > 0, weights, 1)
    lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.maximum.at(lower, of_row, rows.lower)
    np.minimum.at(upper, of_row, rows.upper)
    if (clashes := np.flatnonzero((lower > upper)[of_row])).size:
        listed = "; ".join(rows.describe(row) for row in clashes[:4])
        raise InputError(f"rows at one point have bounds that exclude each other: {listed}. Widen them.")
    return Sites(rows.points[first], weights, targets, lower, upper, of_row)


def as_points(points: Any) -> tuple[np.ndarray, list[StatedUnit | None]]:
    """The coordinates as they are stated, and the unit of each unless they came as an array of numbers."""
    units: list[StatedUnit | None] = []
    try:
        if isinstance(points := stated(points), list | tuple) or getattr(points, "dtype", np.dtype(float)).kind in "OU":
            points = [[stated(plain(entry)) for entry in stated(point)] for point in points]
            units = [unit_of(entry) for point in points for entry in point]
        coordinates = np.array(points)
        if coordinates.dtype == object:  # as from a table with columns of several types
            coordinates = np.array(coordinates.tolist())
    except (ValueError, TypeError):
        coordinates = np.empty((1, 0))
    if coordinates.shape[:1] == (0,) and coordinates.shape[1:] not in ((2,), (3,)):
        raise InputError("observations.points is empty. Give at least one point.")
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3) or coordinates.dtype.kind not in "iuf":
        raise InputError("observations.points must list points of 2 or 3 numbers each, like [[0.25, 0.5], [0.7, 0.1]].")
    if len(coordinates) > MAX_POINTS:
        raise InputError(f"observations has {len(coordinates):,} points; the limit is {MAX_POINTS:,}. Thin them out.")
    return coordinates.astype(float), units


def _is_formula(text: str) -> bool:
    """Rather than a word, of which it is better to say that a number is due."""
    return text.strip().isidentifier() or any(sign in text for sign in "+-*/^(<>")


def _as_name(name: object) -> str:
    """A table's column of whole numbers turns into floats once it has a blank."""
    return "" if name is None else f"{name:.15g}" if isinstance(name, float) else str(name)


def _listed(key: str, values: Any, count: int) -> list[Any]:
    """With None for each blank."""
    if values is None:
        return [None] * count
    if isinstance(values, str | dict) or not hasattr(values, "__len__"):
        raise InputError(f"observations.{key} must be a list with one entry for each point.")
    if len(values) != count:
        raise InputError(f"observations.{key} has {len(values)} entries for {count} points. Give one for each point.")
    return [None if _is_blank(value) else value for value in values]


def _is_blank(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is np.ma.masked or type(value).__name__ == "NAType"  # pandas.NA, without importing pandas

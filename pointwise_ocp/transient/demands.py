"""What the aims ask of the schedules, as a list of linear readings, each with a weight or with bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..model.placement import PlacedTarget
from ..model.probes import Combination
from ..model.time.aims import Aims
from .evolution import Evolution


class Cut(NamedTuple):
    """One place at which an extreme is held down, at one reported time."""

    aim: int
    time: int
    place: Combination


class Demands(NamedTuple):
    """The cuts count as sites, after the stated ones."""

    sites: np.ndarray
    moments: np.ndarray
    roots: np.ndarray
    """Of their weights."""
    wanted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    excesses: np.ndarray
    """The unknown that takes up what lies beyond an extreme's value, or −1."""

    @property
    def is_bounded(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def offsets(self, off: Evolution, cuts: Sequence[Cut]) -> np.ndarray:
        """What they read with the free actuators off."""
        small, times = off.small, np.array([cut.time for cut in cuts], int)
        values = small.values(small.sites, off.schedule, small.projection.time.aims.moments)
        is_cut = self.sites >= len(values)
        offsets = values[self.sites * ~is_cut, self.moments]
        if cuts:
            offsets[is_cut] = off.at([cut.place for cut in cuts], times)[self.sites[is_cut] - len(values)]
        return offsets


def demands_of(
    aims: Aims, extremes: Mapping[int, PlacedTarget], cuts: Sequence[Cut], first_cut: int
) -> tuple[Demands, np.ndarray]:
    """Also the roots of the excesses' weights. More cuts add demands only at the end."""
    found, excess_roots = [_some(0, np.empty(0, int))], list[float]()
    excesses: dict[tuple[int, int], tuple[int, float]] = {}
    for number, (aim, places) in enumerate(zip(aims.all, aims.places, strict=True)):
        is_counted, is_bounded = (places > 0) & (aim.weight > 0), np.isfinite(aim.lower) | np.isfinite(aim.upper)
        if aim.site in extremes:
            for moment, wanted in zip(places[is_counted].tolist(), aim.wanted[is_counted].tolist(), strict=True):
                excesses[number, moment] = len(excess_roots), wanted
                excess_roots.append(aim.weight**0.5)
            continue
        found.append(_some(aim.site, places[is_counted], roots=aim.weight**0.5, wanted=aim.wanted[is_counted]))
        found.append(
            _some(aim.site, aims.reported[is_bounded], lower=aim.lower[is_bounded], upper=aim.upper[is_bounded])
        )
    for site, (number, time, _) in enumerate(cuts, first_cut):
        aim, moment = aims.all[number], aims.reported[time : time + 1]
        if np.isfinite([aim.lower[time], aim.upper[time]]).any():
            found.append(_some(site, moment, lower=aim.lower[time], upper=aim.upper[time]))
        if (number, moment[0]) in excesses:
            excess, wanted = excesses[number, moment[0]]
            side = "upper" if extremes[aim.site].reading.signs[0] > 0 else "lower"
            found.append(_some(site, moment, excesses=excess, **{side: wanted}))
    return Demands(*map(np.concatenate, zip(*found, strict=True))), np.array(excess_roots)


def _some(site: int, moments: np.ndarray, **given: np.ndarray | float) -> Demands:
    columns = {"sites": site, "roots": 0.0, "wanted": 0.0, "lower": -np.inf, "upper": np.inf, "excesses": -1} | given
    return Demands(moments=moments, **{name: np.broadcast_to(own, len(moments)) for name, own in columns.items()})

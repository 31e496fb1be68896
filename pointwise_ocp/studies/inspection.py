"""What a mesh or a problem holds, without solving it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..mesh.cell_maps import CellMaps, Quadrature
from ..mesh.curved_locate import in_curved_cells
from ..mesh.curving import positions_on_the_sides
from ..mesh.domain import Domain
from ..mesh.lagrange import equispaced_element
from ..mesh.locate import Incidences, locate
from ..mesh.simplices import UNTAGGED, batches
from ..mesh.tags import Parts
from ..model.description import conditions, domain_facts, extent, problem_facts
from ..model.model import Model
from ..progress import report
from ..report.body import Source, gather_body
from ..report.mark import Mark
from ..report.numerals import figure, point
from ..report.palettes import PALE_PALETTE, PALETTE
from ..report.table import Row, Table
from ..units.captions import titled
from ..units.spelling import spelled

PAGE_ENDING = ": regions and sides"
"""Of the page's title."""
_CURVED_DEGREE, _MOST_MISSED = 4, 0.2
# A curved cell holds a point that is outside it by this share of its height.
_TOUCHING = 1e-3
_MEASURES = (None, "length", "area", "volume")


@dataclass(frozen=True, eq=False)
class Inspection:
    """Works on one rank alone, since every rank has the whole first mesh."""

    domain: Domain
    model: Model | None = None

    def facts(self) -> dict[str, str]:
        facts, diameters = domain_facts(self.domain), self.domain.mesh.diameters()
        if len(self._maps.curved):
            # A curved side may bulge beyond the vertices.
            samples = self._maps.place(self._maps.curved, equispaced_element(self.domain.dimension, 6).nodes)
            facts["extent"] = extent(self.domain, np.vstack([self.domain.mesh.vertices, *samples]), 3)
        if self.domain.is_sketch:
            facts["mesh"] = "3D; made when the problem is solved"
        else:
            facts["cell diameters"] = f"{diameters.min():.3g} to {diameters.max():.3g} {self._unit(1)}".rstrip()
        size = figure(sum(each[0] for each in self._region_moments.values()), self._digits)
        facts[str(_MEASURES[self.domain.dimension])] = f"{size} {self._unit(self.domain.dimension)}".rstrip()
        if (pieces := len(np.unique(self.domain.components()[self.domain.mesh.cells[:, 0]]))) > 1:
            facts["separate pieces"] = str(pieces)
        sides = self.domain.boundary
        if inner := [" ".join(_names(sides, [number])) or str(number) for number in sides.inner]:
            facts["interior sides"] = f"{', '.join(dict.fromkeys(inner))} (inside, only dirichlet can hold)"
        if self.model:
            facts |= problem_facts(self.model)
            del facts["boundary"]
            logs = self.model.time.logs if self.model.time else []
            facts |= {"log" + f" {count}" * (len(logs) > 1): text for count, text in enumerate(logs, 1)}
        return facts

    def tables(self, most_points: int) -> list[Table]:
        """Of the regions, the sides, and a problem's sensors and actuators."""
        dimension = self.domain.dimension
        tables = [
            self._parts("regions", self.domain.regions, self._region_moments, dimension, {}),
            self._parts("sides", self.domain.boundary, self._side_moments, dimension - 1, self._conditions),
        ]
        for kind in ("sensor", "actuator"):
            marks = [mark for mark in self._marks if mark.kind == kind]
            rows = [Row((str(mark.number), mark.name, ", ".join(mark.details))) for mark in marks[:most_points]]
            note = f"... and {len(marks) - len(rows):,} more." * (len(marks) > len(rows))
            tables += [Table(f"{kind}s", f"{kind.capitalize()}s", ("#", "name", "where"), rows, note)] * bool(rows)
        return tables

    def page(self, title: str) -> str:
        # These bring Firedrake with them, which is slow to import.
        from ..report.markup import render
        from ..report.scene import Shown, scene

        mesh, maps = self.domain.mesh, self._maps
        body = gather_body(
            Source(mesh, maps.element.degree, maps.positions, {}, {"regions": lambda cells, _: mesh.regions[cells]}),
            MPI.COMM_SELF,
        )
        assert body is not None
        sides = {
            tag: "\n".join(filter(None, (label, self._conditions.get(tag))))
            for tag, label in _labels("side", self.domain.boundary).items()
        }
        fields = [Shown("sides", "sides", labels=sides)]
        regions = Shown("regions", "regions", PALE_PALETTE, _labels("region", self.domain.regions))
        # In 2D the sides are lines, which are drawn around the regions too.
        fields = [regions, *fields] if mesh.dimension == 2 else [*fields, regions]
        return render(
            "inspection.html",
            title=title,
            ending=PAGE_ENDING,
            facts=self.facts(),
            tables=self.tables(2000),
            scene=scene(body, fields, [*self._marks, *self._part_marks()], (mesh.dimension - 1, None), self._unit(1)),
            is_thinned=body.is_thinned,
        )

    def _unit(self, exponent: int) -> str:
        unit = self.domain.unit
        return spelled({f"({unit.label})" if " " in unit.label else unit.label: exponent}) if unit else ""

    @cached_property
    def _maps(self) -> CellMaps:
        report("curving the cells")
        domain, element = self.domain, equispaced_element(self.domain.dimension, _CURVED_DEGREE)
        cells, nodes = positions_on_the_sides(domain, element.nodes)
        if len(cells):
            return CellMaps(domain.mesh, element, cells, nodes)
        return CellMaps.straight(domain.mesh, equispaced_element(domain.dimension, 1))

    @property
    def _digits(self) -> int:
        return 4 if len(self._maps.curved) else 6

    @cached_property
    def _region_moments(self) -> dict[int, np.ndarray]:
        cells, degree = np.arange(len(self.domain.mesh.cells)), 2 * self._maps.element.degree
        rules = (self._maps.in_cells(cells[rows], degree) for rows in batches(len(cells)))
        found = _moments((rule, self.domain.mesh.regions[rule.cells]) for rule in rules)
        return _with_sizes(found, self.domain.geometry.volumes() if self.domain.geometry else {})

    @cached_property
    def _side_moments(self) -> dict[int, np.ndarray]:
        mesh = self.domain.mesh
        rules = self._maps.on_facets(*mesh.boundary_facets(), 2 * self._maps.element.degree)
        found = _moments((rule, mesh.facet_tags[rule.cells, side]) for side, rule in enumerate(rules))
        return _with_sizes(found, self.domain.geometry.areas() if self.domain.geometry else {})

    @cached_property
    def _conditions(self) -> dict[int, str]:
        texts = defaultdict(list)
        for tag, text in ((tag, text) for tags, text in (conditions(self.model) if self.model else ()) for tag in tags):
            texts[tag].append(text)
        return {tag: "; ".join(own) for tag, own in texts.items()}

    def _centre(self, moments: Mapping[int, np.ndarray], tags: Iterable[int]) -> tuple[float, ...]:
        """Without the digits that are only rounding, or the error of the curved cells."""
        size, *weighted = np.sum([moments[tag] for tag in tags], axis=0)
        decimals = self._digits - int(np.ceil(np.log10(self.domain.extent)))
        return tuple(round(float(moment / size), decimals) for moment in weighted)

    def _parts(
        self, key: str, parts: Parts, moments: Mapping[int, np.ndarray], dimension: int, texts: Mapping[int, str]
    ) -> Table:
        """A row for each number, and one for each name that stands for several."""
        numbers = [number for number, tags in parts.tags.items() if tags]
        groups = [(name, [n for n in own if parts.tags[n]]) for name, own in parts.names.items()]
        groups = [(name, own) for name, own in groups if len(own) > 1]
        groups += [
            (", ".join(_names(parts, [number])) or "untagged" * (number == UNTAGGED), [number]) for number in numbers
        ]
        palette, rows = PALE_PALETTE if key == "regions" else PALETTE, []
        places = {tag: place for place, tag in enumerate(parts.all_tags)}
        for name, own in groups:
            tags = sorted({tag for number in own for tag in parts.tags[number]})
            size = figure(sum(moments[tag][0] for tag in tags), self._digits)
            cells = [name, _ranges(own), size, point(self._centre(moments, tags))]
            cells += ["; ".join(dict.fromkeys(texts[tag] for tag in tags))] if texts else []
            # Where parts overlap, a part's colour is that of what it has to itself.
            alone = tags if len(tags) == 1 else [number for number in own if number in tags]
            rows.append(Row(cells, colour=palette[places[alone[0]] % len(palette)] if len(alone) == 1 else "none"))
        columns = [
            "name",
            "number",
            titled(str(_MEASURES[dimension]), self._unit(dimension)),
            titled("centre", self._unit(1)),
            *["condition"] * bool(texts),
        ]
        return Table(key, key.capitalize(), columns, rows)

    @cached_property
    def _marks(self) -> list[Mark]:
        if not (model := self.model):
            return []
        rows, places = model.observations, self._places(model.held_points)
        marks = [
            Mark(
                "sensor",
                k + 1,
                rows.names[k],
                tuple(position),
                (f"at {point(position)} {self._unit(1)}".rstrip(), places[site]),
            )
            for k, (position, site) in enumerate(zip(rows.points.tolist(), model.sites.of_row, strict=True))
        ]
        of_sources = iter(places[len(model.sites.points) :])
        for number, each in enumerate(model.actuators, 1):
            if each.kind == "point":
                position, details = tuple(each.point.tolist()), (each.where, next(of_sources))
            else:
                position = self._centre(self._side_moments if each.on_sides else self._region_moments, each.tags)
                details = (each.where, f"centre {point(position)} {self._unit(1)}".rstrip())
            marks.append(Mark("actuator", number, each.name, position, details))
        return marks

    def _part_marks(self) -> Iterator[Mark]:
        """A point on each region and side, by which the view finds one that is small or hidden."""
        mesh = self.domain.mesh
        cells, sides = mesh.boundary_facets()
        on_sides = mesh.vertices[mesh.facet_vertices(cells, sides)].mean(axis=1)
        for kind, parts, points, tags in (
            ("region", self.domain.regions, mesh.centroids(), mesh.regions),
            ("side", self.domain.boundary, on_sides, mesh.facet_tags[cells, sides]),
        ):
            order = np.argsort(tags)
            groups = np.split(points[order], np.flatnonzero(np.diff(tags[order])) + 1)
            labels = _labels(kind, parts)
            for tag, own in zip(np.unique(tags).tolist(), groups, strict=True):
                nearest = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
                yield Mark(kind, tag, labels[tag], tuple(nearest.tolist()), ())

    def _places(self, points: np.ndarray) -> list[str]:
        """The regions that hold each point, and the sides that it lies on."""
        if not len(points):
            return []
        domain, found = self.domain, locate(self.domain.mesh, points)
        regions: dict[int, set[int]] = defaultdict(set)
        sides: dict[int, set[int]] = defaultdict(set)
        on_sides = np.where(found.coordinates == 0, domain.mesh.facet_tags[found.cells], -1)
        for row, tags in zip(found.points, on_sides.tolist(), strict=True):
            sides[row].update(tag for tag in tags if tag >= UNTAGGED)
        if len(self._maps.curved):
            # A wide facet cuts deep into a round part.
            curved, depths = in_curved_cells(self._maps, len(domain.mesh.cells), points, found)
            is_inside = depths > -_TOUCHING
            is_lost = ~np.isin(found.points, curved.points[is_inside])
            found = Incidences(*(np.r_[a[is_inside], b[is_lost]] for a, b in zip(curved, found, strict=True)))
        for row, region in zip(found.points, domain.mesh.regions[found.cells].tolist(), strict=True):
            regions[row].add(region)
        region_labels, side_labels = _labels("region", domain.regions), _labels("side", domain.boundary)
        return [
            ", ".join(
                [f"in {region_labels[tag]}" for tag in sorted(regions[row])]
                + [f"on {side_labels[tag]}" for tag in sorted(sides[row])]
            )
            for row in range(len(points))
        ]


def _moments(rules: Iterable[tuple[Quadrature, np.ndarray]]) -> dict[int, np.ndarray]:
    """For each tag its size, then the integral of each coordinate."""
    sums: dict[int, np.ndarray] = {}
    for rule, tags in rules:
        report("measuring the regions and sides")
        each = np.column_stack([rule.weights.sum(axis=1), np.einsum("cp,cpa->ca", rule.weights, rule.points)])
        distinct, rows = np.unique(tags, return_inverse=True)
        for tag, *moments in zip(distinct.tolist(), *(np.bincount(rows, column) for column in each.T), strict=True):
            sums[tag] = sums.get(tag, 0) + np.array(moments)
    return sums


def _with_sizes(moments: dict[int, np.ndarray], sizes: Mapping[int, float]) -> dict[int, np.ndarray]:
    """With the CAD model's own, which are exact. Its numbering must be the mesh's."""
    if not all(tag in sizes and abs(sizes[tag] / own[0] - 1) < _MOST_MISSED for tag, own in moments.items()):
        return moments
    return {tag: own * sizes[tag] / own[0] for tag, own in moments.items()}


def _names(parts: Parts, numbers: Iterable[int]) -> list[str]:
    wanted = set(numbers)
    return [name for name, own in parts.names.items() if not wanted.isdisjoint(own)]


def _labels(noun: str, parts: Parts) -> dict[int, str]:
    """For each tag, all that a problem file may call it by."""
    numbers = defaultdict(list)
    for number, tags in parts.tags.items():
        for tag in tags:
            numbers[tag].append(number)
    labels = {}
    for tag, own in numbers.items():
        names = ", ".join(_names(parts, own)) or "untagged" * (own == [UNTAGGED])
        labels[tag] = f"{names} ({noun} {_ranges(own)})" if names else f"{noun} {_ranges(own)}"
    return labels


def _ranges(numbers: Iterable[int]) -> str:
    """Such as 1, 4-7."""
    ordered = np.array(sorted(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)

"""The terms in NumPy, for what Firedrake's forms do not give: sums by tag, and rough data piece by piece.

A term whose data depends on the state stands for its tangent at the state `about`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..mesh.cell_maps import Quadrature
from ..model.fields import RegionalField
from ..model.terms.linearization import Entry, Integrand
from ..model.terms.term import DataTerm, Term
from ..parallel import combine, failing_together
from .integrals import Integrals
from .space import Space

Coefficients = dict[Entry, np.ndarray]
About = np.ndarray | None


class Gains(NamedTuple):
    """What a term lets in at each tag: on_state @ y summed over the ranks, + constants."""

    on_state: csr_array
    constants: np.ndarray


def gains(term: Term, integrals: Integrals, tags: np.ndarray, about: About) -> Gains:
    """The term tested with v = 1. `tags` are sorted, and hold the term's."""
    space = integrals.space
    on_state, constants = csr_array((len(tags), space.size)), np.zeros(len(tags))
    with failing_together(space.comm):
        for rule, own, found in _sampled(term, integrals, lambda entry: entry[0] == 0, about, True):
            rows = np.searchsorted(tags, own)
            if (0,) in found:
                constants += np.bincount(rows, (found.pop((0,)) * rule.weights).sum(axis=1), len(tags))
            if found:
                moments = _moments(space, rule, {b: values for (_, b), values in found.items()})
                on_state -= by_rows(space, rows, rule.cells, moments, len(tags))
    return Gains(on_state, combine(space.comm, constants))


def on_a_constant(term: Term, integrals: Integrals, is_transposed: bool, about: About) -> np.ndarray:
    """What the term's matrix does to the field 1, as a load; but for what `Forms.through_data` gives."""
    space, load, constant = integrals.space, np.zeros(integrals.space.size), int(not is_transposed)
    for rule, _, found in _sampled(
        term, integrals, lambda entry: len(entry) == 2 and entry[constant] == 0, about, False
    ):
        moments = _moments(space, rule, {entry[1 - constant]: values for entry, values in found.items()})
        load += np.bincount(space.cell_nodes[rule.cells].ravel(), moments.ravel(), space.size)
    return load


def absorption_matrix(terms: Iterable[Term], integrals: Integrals, about: About) -> csr_array:
    """This rank's share of what the terms do without any slope."""
    space = integrals.space
    matrix = csr_array((space.size, space.size))
    with failing_together(space.comm):
        for term in terms:
            # A load that follows the state absorbs too, in the tangent.
            for rule, _, found in _sampled(term, integrals, lambda entry: entry[0] == 0, about, True):
                if (0, 0) not in found:
                    continue
                basis = space.basis(rule)
                used = np.flatnonzero(np.abs(basis).reshape(-1, basis.shape[-1]).max(axis=0) > 1e-12)
                basis, nodes = basis[..., used], space.cell_nodes[rule.cells][:, used]
                blocks = (basis * (found[0, 0] * rule.weights)[:, :, None]).swapaxes(1, 2) @ basis
                places = nodes.repeat(len(used), axis=1).ravel(), np.tile(nodes, len(used)).ravel()
                matrix += csr_array((blocks.ravel(), places), matrix.shape)
    return matrix


def add_corrections(
    data: DataTerm, integrals: Integrals, matrix: PETSc.Mat | None, load: np.ndarray | None, about: About
) -> None:
    """What the forms' rules miss of rough data. The matrix is then to be assembled."""
    space = integrals.space
    for rule, _, found in _corrections(data, integrals, about):
        loads = {entry[0]: found.pop(entry) for entry in list(found) if len(entry) == 1}
        if loads and load is not None:
            np.add.at(load, space.cell_nodes[rule.cells], _moments(space, rule, loads))
        if found and matrix is not None:
            basis = _derivatives(space, rule, any(map(any, found)))
            blocks = sum(
                (basis[a] * (values * rule.weights)[:, :, None]).swapaxes(1, 2) @ basis[b]
                for (a, b), values in found.items()
            )
            space.add_blocks(matrix, rule.cells, np.asarray(blocks))


def by_rows(space: Space, rows: np.ndarray, cells: np.ndarray, moments: np.ndarray, count: int) -> csr_array:
    """Each cell's moments, added to its row."""
    columns = space.cell_nodes[cells].ravel()
    return csr_array((moments.ravel(), (np.repeat(rows, moments.shape[1]), columns)), (count, space.size))


def _sampled(
    term: Term, integrals: Integrals, is_wanted: Callable[[Entry], bool], about: About, is_tangent: bool
) -> Iterator[tuple[Quadrature, np.ndarray, Coefficients]]:
    """Rules, each with its cells' or facets' tags and the wanted coefficients of one integrand."""
    chosen = [each for each in term.integrands if any(map(is_wanted, each.entries))]
    may_matter = chosen if term.is_linear else term.integrands

    def plain() -> Iterator[tuple[Quadrature, np.ndarray, Coefficients]]:
        rules = integrals.rules(term.tags, term.on_sides, term.polynomial_degree)
        for rule, tags in integrals.with_tags(rules if chosen else (), term.on_sides):
            for each in chosen:
                data = [term.scalars[k] for k in each.factors]
                yield rule, tags, _coefficients(each, data, integrals.space, rule, tags, about, is_tangent)

    rough = (_corrections(data, integrals, about) for data in term.data_terms() if data.integrand in may_matter)
    for sampled in (plain(), *rough):
        for rule, tags, found in sampled:
            if wanted := {entry: values for entry, values in found.items() if is_wanted(entry)}:
                yield rule, tags, wanted


def _corrections(
    data: DataTerm, integrals: Integrals, about: About
) -> Iterator[tuple[Quadrature, np.ndarray, Coefficients]]:
    assert isinstance(data.integrand, Integrand)
    rules = integrals.corrections(data.tags, data.on_sides, data.factors)
    factors = [RegionalField(each.key, [(data.tags, each)]) for each in data.factors]
    for rule, tags in integrals.with_tags(rules, data.on_sides):
        yield rule, tags, _coefficients(data.integrand, factors, integrals.space, rule, tags, about, True)


def _coefficients(
    integrand: Integrand,
    data: Sequence[RegionalField],
    space: Space,
    rule: Quadrature,
    tags: np.ndarray,
    about: About,
    is_tangent: bool,
) -> Coefficients:
    states = space.at_nodes(about, rule) if about is not None and any(each.holds_state for each in data) else None
    values = [each(rule.points, tags, states) for each in data]
    found = integrand(rule.points, *values)
    if about is None or states is None or not is_tangent:
        return found
    rates = [each.rates(rule.points, tags, states) if each.holds_state else None for each in data]
    basis = _derivatives(space, rule, any(any(entry[1:]) for entry in found))
    at_nodes = [(each @ about[space.cell_nodes[rule.cells]][:, :, None])[:, :, 0] for each in basis]
    for (a, *b), rate in integrand.rates(rule.points, values, rates).items():
        change = rate * at_nodes[b[0]] if b else -rate
        found[a, 0], found[a,] = found.get((a, 0), 0) + change, found.get((a,), 0) + change * states
    return found


def _moments(space: Space, rule: Quadrature, coefficients: dict[int, np.ndarray]) -> np.ndarray:
    """Σ_a ∫ c_a D_a v for each basis function v of each cell."""
    if set(coefficients) == {0}:
        return space.moments(coefficients[0], rule)
    basis = _derivatives(space, rule, True)
    return np.sum([((values * rule.weights)[:, None] @ basis[a])[:, 0] for a, values in coefficients.items()], axis=0)


def _derivatives(space: Space, rule: Quadrature, with_slopes: bool) -> list[np.ndarray]:
    """D_0, D_1 and so on of the basis."""
    return [space.basis(rule), *(space.slopes(rule).swapaxes(0, 1) if with_slopes else ())]

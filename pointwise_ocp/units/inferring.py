"""The dimension of a unit that stands in no place which would say what is due."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from . import spelling
from .amounts import StatedUnit
from .dimensions import BASES, STATE, TIME, Dimension
from .spelling import Conversion
from .system import UnitSystem


class Inferred(NamedTuple):
    conversion: Conversion
    label: str
    difference_label: str
    doubt: str = ""
    """Why it has no one value in the problem's units, if it has none. It then stays in its own."""


def inferred(key: str, unit: StatedUnit, units: UnitSystem, is_a_level: bool) -> Inferred:
    """°C and °F are temperatures, and K is a difference unless it is known to be a level."""
    if not units:
        units[None].conversion(key, unit)
    if (exponents := spelling.dimensionality(unit.text)) is None:
        raise InputError(f"{key}: the unit {unit.text!r} is not known.")
    if not any(exponents):
        return Inferred(spelling.conversion(unit.text, "", False) or Conversion(), "", "")
    bases, spare = _independent_bases(units)
    columns = np.array([spelling.dimensionality(units.named[base]) for base in bases]).T
    powers = np.linalg.lstsq(columns, exponents)[0].round(6) + 0.0
    as_stated = Inferred(Conversion(), unit.text, unit.text)
    if not np.allclose(columns @ powers, exponents, atol=1e-4):
        return as_stated._replace(doubt="[units] has no unit of its kind")
    due = Dimension(**dict(zip(bases, powers.tolist(), strict=True)))
    if due != TIME and (clash := next((base for base, others in spare if any(map(due.exponents.get, others))), None)):
        return as_stated._replace(doubt=f"units.{clash} would give it another value than the other units")
    is_level = due.exponents == STATE.exponents and (is_a_level or spelling.has_offset(unit.text, units[STATE].label))
    conversion = units[STATE if is_level else due].conversion(key, unit)
    if conversion == Conversion() and not is_level:
        return as_stated
    return Inferred(conversion, units.label(STATE if is_level else due), units.label(due))


def _independent_bases(units: UnitSystem) -> tuple[list[str], list[tuple[str, list[str]]]]:
    """A head is a length too. Each such base that is not the product of the others comes with those that tell so."""
    bases: list[str] = []
    spare = []
    for base in BASES:
        rows = np.array([spelling.dimensionality(units.named[each]) for each in (*bases, base)])
        if np.linalg.matrix_rank(rows) > len(bases):
            bases.append(base)
            continue
        product = Dimension(
            **dict(zip(bases, np.linalg.lstsq(rows[:-1].T, rows[-1])[0].round(6).tolist(), strict=True))
        )
        if spelling.conversion(units.named[base], units.label(product), False) != Conversion():
            spare.append((base, ["time"] if product.time else ["length"]))
    return bases, spare

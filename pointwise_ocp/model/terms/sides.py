"""The boundary conditions, and contacts."""

from collections.abc import Iterator, Sequence

from ...errors import InputError
from ...units.captions import HEAT
from ...units.dimensions import AREA, DIFFERENCE, POWER, PURE, STATE
from ...units.spelling import conversion
from ...units.system import ADD_UNITS, UnitSystem
from ..fields import Field, state_symbol
from ..numpy_ufl import Expr
from ..statement import Contact, Dirichlet, Neumann, Radiation, Robin
from .term import DataTerm, Datum, Limit, SideTerm

_STEFAN = "5.670374419e-8 W/(m^2 K^4)"


class FixedValue(SideTerm):
    """It adds nothing to the weak form, but takes its nodes out of it."""

    name, is_the_papers, condition, text = "dirichlet", True, Dirichlet, "y = {}"
    data = (Datum("value", "g", STATE, key="dirichlet", may_hold_state=False, may_hold_time=True),)

    def data_terms(self) -> Iterator[DataTerm]:
        return (DataTerm(tags, True, fields, "fixed") for tags, fields in self.patches)


class Inflow(SideTerm):
    name, is_the_papers, condition, text = "neumann", True, Neumann, "flux in = {}"
    data = (Datum("flux", "q", POWER / AREA, key="neumann", may_hold_time=True),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (flux,) = data
        return flux


class Exchange(SideTerm):
    name, is_the_papers, condition, text = "robin", True, Robin, "Robin, coefficient {}, ambient {}"
    data = (
        Datum("coefficient", "β", POWER / AREA / DIFFERENCE, "0 or more", key="robin.coefficient"),
        Datum("ambient", "y∞", STATE, key="robin.ambient", may_hold_time=True),
    )

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        beta, ambient = data
        return beta * (ambient - y)


class Emission(SideTerm):
    """εσ (T∞⁴ − T⁴) in absolute temperatures, as an exchange whose coefficient is εσ (T² + T∞²) (T + T∞)."""

    name, condition, text = "radiation", Radiation, "radiation, emissivity {}, ambient {}"
    data = (
        Datum("emissivity", "ε", PURE, "between 0 and 1", key="radiation.emissivity"),
        Datum("ambient", "y∞", STATE, key="radiation.ambient", may_hold_time=True),
    )
    joins, gain = (Inflow, Exchange), staticmethod(Exchange.gain)

    @staticmethod
    def taken(fields: tuple[Field, ...], dimension: int, units: UnitSystem) -> tuple[Field, ...]:
        emissivity, ambient = fields
        zero = _absolute_zero(emissivity.key, units)
        stefan = units[POWER / AREA / DIFFERENCE**4].converted("Stefan's constant", _STEFAN)
        own, other = state_symbol(dimension) - zero, ambient.generic - zero
        coefficient = stefan * emissivity.generic * (own**2 + other**2) * (own + other)
        return Field(emissivity.key, coefficient, dimension), ambient

    @classmethod
    def limits(cls, tags: tuple[int, ...], fields: tuple[Field, ...], dimension: int, units: UnitSystem) -> list[Limit]:
        key, zero = fields[0].key.rpartition(".")[0], _absolute_zero(fields[0].key, units)
        absolute = {f"{key}: the absolute temperature": state_symbol(dimension)}
        absolute[f"{key}: the absolute temperature of the ambient"] = fields[1].generic
        return super().limits(tags, fields, dimension, units) + [
            Limit(name, tags, True, (Field(name, state - zero, dimension),), "0 or more")
            for name, state in absolute.items()
        ]

    @staticmethod
    def coldest_start(units: UnitSystem) -> float:
        return float(units[STATE].converted("", "0 °C"))


class Resistance(SideTerm):
    """A contact. Its y and its v are jumps, so no form holds it, but `discrete.contacts`."""

    name, condition, text = "contact", Contact, "conductance {}"
    data = (Datum("conductance", "h", POWER / AREA / DIFFERENCE, "0 or more", key="conductance", may_hold_state=False),)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        (conductance,) = data
        return -conductance * y


def _absolute_zero(key: str, units: UnitSystem) -> float:
    key = key.rpartition(".")[0]
    if not units:
        raise InputError(f"{key} needs [units], to know where absolute zero lies. {ADD_UNITS}.")
    if units.words is not HEAT or not conversion(units[POWER].label, "W", False):
        raise InputError(f"{key} needs temperatures and powers, but the units are {', '.join(units.named.values())}.")
    return float(units[STATE].converted(key, "0 K"))

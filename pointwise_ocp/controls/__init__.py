"""How each kind of control finds its optimum, and what the next degree changes of that."""

from ..model.model import Model
from .distributed import Distributed
from .optimiser import Optimiser


def optimiser_for(model: Model) -> Optimiser:
    if model.control.follows_adjoint:
        return Distributed()
    if not model.control.is_free:
        return Optimiser()
    from .actuated import Actuated  # its libraries are slow to import

    return Actuated()

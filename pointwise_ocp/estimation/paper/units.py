"""Factors that put the state's, the adjoint's and the control's errors into one unit, the state's.

They come from writing the problem on a domain of size 1 with a typical diffusion of 1, so they are
all 1 in the paper's setting. Without them, a source in W/m³ would drown a temperature in K.
"""

from dataclasses import dataclass

import numpy as np

from ...mesh.simplices import signed_volumes
from ...model.model import Model
from ...model.settings import Settings


@dataclass(frozen=True)
class Units:
    alpha: float
    length: float
    diffusion: float
    """The geometric mean of κ over the domain."""
    dimension: int

    @classmethod
    def of(cls, model: Model, settings: Settings) -> "Units":
        assert settings.alpha is not None and settings.length_scale is not None
        mesh = model.domain.mesh
        values = model.terms.conductivity(mesh.centroids()[:, None], mesh.regions)[:, 0]
        mean = np.exp(np.average(np.log(values), weights=np.abs(signed_volumes(mesh.corners()))))
        return cls(settings.alpha, settings.length_scale, float(mean), model.dimension)

    @property
    def adjoint(self) -> float:
        """Multiplies ‖∇p‖ in L²(|x − z|^α)."""
        return self.diffusion * self.length ** ((self.dimension - 2 - self.alpha) / 2)

    @property
    def control(self) -> float:
        """Multiplies ‖u‖ in L²."""
        return self.length ** (2 - self.dimension / 2) / self.diffusion

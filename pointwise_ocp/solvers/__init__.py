"""Optimisers: for a control that follows the adjoint, and for the small program of some amplitudes."""

from .solution import Duals, Solution

__all__ = ["Duals", "Solution"]

"""Meshes as arrays: their geometry, refinement and distribution, and the bridge to Firedrake."""

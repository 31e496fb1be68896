"""Readers of what users bring: problem files, formulas, sensor tables, meshes and CAD models."""

"""Mesh files and CAD models, with a module for each format."""

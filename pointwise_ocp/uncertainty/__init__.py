"""Derivatives by the parameters, what the readings say about those, and the uncertainty of the answer."""

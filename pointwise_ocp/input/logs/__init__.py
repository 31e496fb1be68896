"""Data loggers' files, read by their traits and not by their maker."""

from .log import Channel, Log

__all__ = ["Channel", "Log"]

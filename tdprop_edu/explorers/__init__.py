"""Widgets for notebooks. Each is one call, and takes a problem of your own."""

from tdprop_edu.explorers.step_size import explore_step_size

__all__ = ["explore_step_size"]

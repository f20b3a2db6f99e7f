"""A simulated Open Rack with battery shelves, as a pytest fixture."""

from .process import RackFailed, eventually, running_rack
from .rack import CommandFailed, Rack, Shelf

__all__ = ["CommandFailed", "Rack", "RackFailed", "Shelf", "eventually", "running_rack"]

"""The method contract: a function from data to a model, found by name."""

from geotomo.methods.declaration import method
from geotomo.methods.overloads import invert

__all__ = ["invert", "method"]

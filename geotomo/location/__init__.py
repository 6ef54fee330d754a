"""Locating earthquakes, and the pieces that joint inversions share with it."""

from geotomo.location.locating import compare_models, first_locations, locate
from geotomo.location.picks import Noise, Picks
from geotomo.location.refining import Location, normal_matrices, refine
from geotomo.location.results import event_status, located_arrivals
from geotomo.location.surface import Surface

__all__ = [
    "Location",
    "Noise",
    "Picks",
    "Surface",
    "compare_models",
    "event_status",
    "first_locations",
    "locate",
    "located_arrivals",
    "normal_matrices",
    "refine",
]

"""Synthetic tests: models with a known answer, data through them, and scores of recovery."""

from geotomo.synthetic.azimuthal import anisotropy
from geotomo.synthetic.models import checkerboard, polygons, spikes, stripes
from geotomo.synthetic.noise_field import noise
from geotomo.synthetic.scores import compare
from geotomo.synthetic.simulation import simulate

__all__ = [
    "anisotropy",
    "checkerboard",
    "compare",
    "noise",
    "polygons",
    "simulate",
    "spikes",
    "stripes",
]

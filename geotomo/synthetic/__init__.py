"""Synthetic tests: models with a known answer, data through them, and scores of recovery."""

from geotomo.synthetic.models import checkerboard, polygons, spikes, stripes
from geotomo.synthetic.simulation import simulate

__all__ = ["checkerboard", "polygons", "simulate", "spikes", "stripes"]

"""Figures of a site survey, on synthetic data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import geotomo as gt


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_the_profile_of_soil_fits_its_depth_and_has_sharp_steps():
    ax = gt.plot.profile(gt.layered(thickness=[0.004, 0.008], vs=[0.15, 0.25, 0.5]))
    assert ax.get_ylim() == pytest.approx((0.0132, 0))
    np.testing.assert_allclose(np.unique(ax.lines[1].get_ydata()), [0, 0.004, 0.012, 0.0132])


def test_a_profile_shows_water():
    ax = gt.plot.profile(gt.layered(thickness=[4], vs=[0, 3.5]))
    assert ax.lines[1].get_xdata().min() == 0


def test_a_small_map_has_distinct_tick_labels():
    steps = np.linspace(0, 0.002, 9)
    axes = {"latitude": 35.7 + steps, "longitude": 139.7 + steps}
    site = xr.Dataset({"velocity": (list(axes), np.full((9, 9), 0.3))}, axes | {"period": 0.1})
    ax = gt.plot.map(site)
    ax.figure.canvas.draw()
    (lines,) = (artist for artist in ax.artists if hasattr(artist, "label_artists"))
    labels = [label.get_text() for label in lines.label_artists if label.get_visible()]
    assert len(set(labels)) == len(labels) >= 5


def test_repeated_measurements_are_all_drawn():
    ax = gt.plot.dispersion(gt.dispersion_curve(period=[5, 5, 8], velocity=[3, 3.2, 3.4]))
    assert {3, 3.2, 3.4} <= {*ax.lines[-1].get_ydata()}

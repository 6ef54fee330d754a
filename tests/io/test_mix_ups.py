"""Swapped coordinates, metres for km and wrong signs are caught where the data show them."""

import numpy as np
import pytest

import geotomo as gt
from tests.body_builders import arrivals_between, geometry, gradient_model
from tests.builders import network, smooth_earth, times_through
from tests.text_samples import SAMPLES


def swapped(data, *ends):
    pairs = [(f"{end}_longitude", f"{end}_latitude") for end in ends]
    return data.rename({old: new for pair in pairs for old, new in (pair, pair[::-1])})


@pytest.mark.parametrize(
    ("mix_up", "message"),
    [
        (lambda data: swapped(data, "source"), "12 events very far .* longitude swapped"),
        (lambda data: swapped(data, "receiver"), "12 events very far .* longitude swapped"),
        (lambda data: swapped(data, "source", "receiver"), "240 picks whose times fit far better"),
        (lambda data: data.assign_coords(source_depth=100 * data.source_depth), "in metres"),
        (lambda data: data.assign_coords(source_depth=-data.source_depth / 3), "wrong sign"),
        (lambda data: data.assign_coords(source=data.source.where(data.ray > 19, "1")), "repeat"),
    ],
)
def test_arrivals(tmp_path, mix_up, message):
    arrivals = arrivals_between(*geometry(12, 10, centre=(52, 20)), noise=0.05)
    mix_up(arrivals.drop_vars("distance")).drop_attrs().tomo.to_csv(tmp_path / "picks.csv")
    with pytest.warns(gt.GeotomoWarning, match=message):
        gt.read(tmp_path / "picks.csv")


def test_surface_wave_times_show_swapped_end_points(tmp_path):
    ends = network(12)
    times = times_through(ends, smooth_earth, 20)

    def read(columns):
        np.savetxt(tmp_path / "a", np.c_[ends[:, columns], times], header="Periods: 10")
        return gt.read(tmp_path / "a")

    np.testing.assert_allclose(read([1, 0, 3, 2]).velocity, 3, rtol=0.05)
    with pytest.warns(gt.GeotomoWarning, match="latitude and longitude swapped"):
        read([0, 1, 2, 3])


@pytest.mark.parametrize("name", ["hypodd stations", "csv stations"])
def test_station_heights_in_km(tmp_path, name):
    text = SAMPLES[name].text.replace("1200", "1.2").replace("300", "0.3").replace("150", "0.15")
    with pytest.warns(gt.GeotomoWarning, match="under 9 m.* are they km"):
        SAMPLES[name].read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("surfer", "DSAA\n2 2\n50 51\n30 31\n0 2\n0.5 1.5\n1.25 1.75\n", "are they km"),
        ("lotos-model", "1.75\n0 3.5\n500 4.5\n2000 5.5\n", "5.5 km/s at 2000 km; .* in metres"),
    ],
)
def test_models_in_the_wrong_units(tmp_path, name, text, message):
    with pytest.warns(gt.GeotomoWarning, match=message):
        SAMPLES[name].read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("hypodd stations", "1200", "1,200", "line 1: the elevation '1,200' is ambiguous"),
        ("hypodd stations", "30.125 50.25", "530125 3350250", "line 1: .* not in degrees"),
        ("csv stations", "elevation", "z", "which way z points"),
        ("fmst stations", "0.0 5.5", "120 5.5", "sources.dat, line 3: .* swapped"),
        ("mctomo stations", "3.0 4.0", "30000 40000", "in metres"),
        ("surfer", "30.5 31.5", "130.5 131.5", "line 4: .* swapped"),
        ("lotos", "30.5 7.5", "30.5 7500", "line 5: source_depth is 7500"),
    ],
)
def test_impossible_values_name_their_line(tmp_path, name, old, new, message):
    with pytest.raises(gt.GeotomoError, match=message):
        SAMPLES[name].read(tmp_path, SAMPLES[name].text.replace(old, new))


def test_topography_shows_heights_of_the_wrong_sign():
    sources, receivers = geometry(3, 6)
    receivers[:, 2] = 0.4  # too shallow to be doubted on its own
    cells = gt.grid((51, 53, 35, 37), 0.5)
    ground = cells.assign(elevation=(("latitude", "longitude"), np.full((4, 4), 0.42)))
    with pytest.raises(gt.GeotomoError, match="6 stations mirror the topography"):
        arrivals_between(sources, receivers).tomo.locate(gradient_model(), topography=ground)

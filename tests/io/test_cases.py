"""Small files in the layouts of users' own, from a folder `cases` beside the real data.

Each file of picks or stations holds what `right_picks.csv` does, so that is what they are held to.
"""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import geotomo as gt
from geotomo.summary import describe

STATIONS = {"stations": "right_stations.csv"}
PLACE = ["receiver_longitude", "receiver_latitude", "receiver_depth"]
HYPOCENTRE = ["longitude", "latitude", "depth"]
BY_NETWORK = "01_seed_ids/picks_net_sta.csv"
BY_SEED_ID = "01_seed_ids/picks.csv"


def enter(real_data, monkeypatch, name):
    folder = real_data.parent / "cases" / name
    if not folder.is_dir():
        pytest.skip("there is no folder of cases beside GEOTOMO_DATA")
    monkeypatch.chdir(folder)


@pytest.fixture
def right(real_data, monkeypatch):
    enter(real_data, monkeypatch, "arrivals")
    return gt.read("right_picks.csv")


@pytest.fixture
def dispersion(real_data, monkeypatch):
    enter(real_data, monkeypatch, "dispersion")


def expect(warning):
    return pytest.warns(UserWarning, match=warning) if warning else nullcontext()


def assert_same_picks(found, right):
    for name in PLACE:
        assert found[name].values == pytest.approx(right[name].values, abs=1e-4)
    assert [phase.upper() for phase in found.phase.values] == right.phase.values.tolist()
    assert (pd.factorize(found.source.values)[0] == pd.factorize(right.source.values)[0]).all()
    late = (found.origin_time - right.origin_time).values / np.timedelta64(1, "s")
    # Picks of weight 0 are wrong on purpose.
    wrong = np.abs(found.travel_time.values + late - right.travel_time.values)
    is_used = found.weight.values > 0 if "weight" in found else slice(None)
    assert wrong[is_used].max() < 1e-3


WHOLE = [
    (BY_SEED_ID, STATIONS),
    (BY_SEED_ID, {"stations": "01_seed_ids/list_CHAR_as_BH.csv"}),
    ("03_weight_classes.csv", STATIONS | {"weights": "classes"}),
    ("04_iso_time.csv", STATIONS),
    ("04_pyocto_assignments.csv", STATIONS),
    ("04_pyocto_merged.csv", STATIONS),
    ("05_gamma/picks.csv", {}),
    ("05_gamma/picks.csv", {"events": "events.csv"}),
    ("05_seisbench_wide.csv", {}),
    ("05_station_lon_lat_in_picks.csv", {}),
    ("06_nll.obs", STATIONS),
    ("07_nordic_type4_all.out", STATIONS),
    ("07_nordic_type4_some.out", STATIONS),
    ("08_elevation_in_picks_unread.csv", {}),
    ("10_tomoatt_src_rec.dat", {}),
    ("10_tomodd/absolute.dat", {}),
    ("11_picks.xlsx", {}),
    *(
        (BY_NETWORK, {"stations": name})
        for name in (
            "01_seed_ids/list_two_networks.csv",
            "06_nll_latlondm.in",
            "07_STATION0.HYP",
            "08_elevation_unread_1.csv",
            "08_elevation_unread_2.csv",
            "08_fdsn_channel.txt",
            "08_fdsn_station_moved.txt",
            "08_hypoinverse.sta",
            "08_real_station.dat",
            "11_stations.xlsx",
        )
    ),
]


@pytest.mark.parametrize(("path", "hints"), WHOLE)
def test_files_that_hold_every_pick(right, path, hints):
    if "xlsx" in str([path, hints]):
        pytest.importorskip("openpyxl")
    assert_same_picks(gt.read(path, **hints), right)


def test_a_dataframe_reads_as_its_file(right):
    assert gt.read(pd.read_csv("right_picks.csv")).equals(right)


@pytest.mark.slow
@pytest.mark.parametrize("path", [BY_SEED_ID, "04_pyocto_merged.csv", "06_nll.obs"])
def test_the_events_are_located(right, path):
    model = gt.model_1d(depth=[0, 50], vp=6, vs=3.5)
    found = gt.read(path, **STATIONS).tomo.locate(model, ellipsoid=False).tomo.events()[HYPOCENTRE]
    shift = (found.to_numpy() - right.tomo.events()[HYPOCENTRE].to_numpy()) * [109, 111, 1]
    assert np.linalg.norm(shift, axis=1).max() < 0.03


@pytest.mark.parametrize(
    ("path", "warning", "unused"),
    [
        ("02_quakeml_weight_zero.xml", "1 picks in no arrival", 2),
        ("12_seiscomp.xml", "1 picks in no arrival", 2),
        ("06_nll_prior_weight_zero.hyp", None, 2),
        ("06_nll_unknown_errors.hyp", None, 0),
    ],
)
def test_weights_of_the_first_event(right, path, warning, unused):
    with expect(warning):
        found = gt.read(path, **STATIONS)
    assert all(text in describe(found) for text in json.loads(found.attrs["oddities"]))
    found = found.isel(ray=slice(10))
    assert_same_picks(found, right.isel(ray=slice(10)))
    assert (found.weight == 0).sum() == unused


@pytest.mark.parametrize(
    ("path", "stations", "warning"),
    [
        (BY_SEED_ID, "01_seed_ids/list_without_CHAR.csv", "4 picks at unknown stations"),
        ("01_seed_ids/picks_trailing_dot.csv", "list_trailing_dot_without_CHAR.csv", "4 picks at"),
        ("03_weight_classes.csv", "right_stations.csv", "weights='classes'"),
        (BY_NETWORK, "08_elevation_cell_empty.csv", "without a height"),
    ],
)
def test_arrivals_that_need_a_warning(right, path, stations, warning):
    with expect(warning):
        gt.read(path, stations=stations)


def test_minutes_without_hemispheres_are_refused(right):
    with pytest.raises(gt.GeotomoError, match="hemispheres are not stated"):
        gt.read(BY_NETWORK, stations="08_degrees_minutes.txt")


def test_models(right):
    table = pd.read_csv("09_model.csv").to_numpy()
    assert gt.read("09_model.csv").vp.values == pytest.approx(table[:, 1])
    layers = gt.read("09_model.crh", vp_vs=1.75)
    assert layers.vp.values == pytest.approx(table[:, 1])
    assert layers.thickness.values[:-1] == pytest.approx(np.diff(table[:, 0]))
    for path, titles in (("09_model.nd", 0), ("09_model.tvel", 2)):
        with open(path) as file:
            rows = [line.split()[:3] for line in file.readlines()[titles:] if " " in line.strip()]
        found = gt.read(path).to_dataframe().reset_index()[["depth", "vp", "vs"]]
        assert found.to_numpy() == pytest.approx(np.array(rows, float))


@pytest.mark.parametrize(
    ("path", "hints", "warning", "count", "periods"),
    [
        ("component_column.csv", {"wave": "love"}, None, 2, 1),
        ("distance_column.txt", {"period": 10}, None, 4, 1),
        ("extra_column.csv", {}, None, 4, 4),
        ("frequency_curve.csv", {}, None, 6, 6),
        ("named_stations/pairs.txt", {}, None, 3, 1),
        ("one_bad_time.dat", {"bad_rows": "skip"}, "1 bad rows", 3, 1),
        ("rayleigh_only_control/picks.dat", {}, None, 3, 3),
        ("repeated_period/picks.dat", {}, r"more than once \(4 s\)", 4, 3),
        ("steep_curve.txt", {"columns": ["period", "velocity"]}, None, 6, 6),
        ("tabs_under_spaces.dat", {}, None, 4, 4),
        ("total_row.csv", {}, "'Total'", 5, 3),
    ],
)
def test_dispersion(dispersion, path, hints, warning, count, periods):
    with expect(warning):
        found = gt.read(path, **hints)
    assert (found.velocity.count(), found.period.size) == (count, periods)
    assert found.velocity.max() < 4
    assert "ray" not in found.dims or found.velocity.min() > 2


@pytest.mark.parametrize(
    ("path", "advice"), [("one_bad_time.dat", "bad_rows='skip'"), ("steep_curve.txt", "columns=")]
)
def test_refusals_name_their_hint(dispersion, path, advice):
    with pytest.raises(gt.GeotomoError, match=advice):
        gt.read(path)

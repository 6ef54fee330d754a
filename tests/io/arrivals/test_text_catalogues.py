"""The catalogue formats that geotomo parses itself."""

import io
import json

import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from tests.io.arrivals import samples
from tests.io.arrivals.samples import LOCATED, oddities, read
from tests.io.test_text import ALL_AT_ONCE

NAN = np.nan


def check(arrivals, rows=slice(None)):
    assert arrivals.receiver.values.tolist() == samples.RECEIVERS[rows]
    assert arrivals.phase.values.tolist() == samples.PHASES[rows]
    np.testing.assert_allclose(arrivals.travel_time, samples.TIMES[rows])
    np.testing.assert_array_equal(arrivals.origin_time, samples.ORIGINS[rows])
    places = [arrivals[f"source_{axis}"] for axis in ("longitude", "latitude", "depth")]
    np.testing.assert_allclose(np.transpose(places), samples.PLACES[rows])


@pytest.mark.parametrize("name", LOCATED)
@pytest.mark.parametrize("way", [None, "windows", "persian"])
def test_each_format_is_recognised_and_read(tmp_path, name, way):
    arrivals = read(tmp_path, ALL_AT_ONCE.get(way, str)(LOCATED[name]))
    check(arrivals)
    assert len(arrivals.tomo.events()) == 2


@pytest.mark.parametrize(
    ("name", "weights", "events"),
    [
        ("nordic", [1, 0.5625, 0.25, 0.0625, 1], ["1", "2"]),
        ("hypoinverse", [1, 0.5625, 0.25, 0.0625, 1], ["71", "72"]),
        ("nonlinloc", [1, 0, 1, NAN, NAN], ["first", "second"]),
        ("tomoatt", [0.5, 0.25, 0.5, 1, 1], ["first", "second"]),
        ("tomodd", [1, 0.25, 1, 1, 1], ["7", "8"]),
    ],
)
def test_weights_and_names(tmp_path, name, weights, events):
    arrivals = read(tmp_path, LOCATED[name])
    np.testing.assert_array_equal(arrivals.weight, weights)
    assert arrivals.tomo.events().index.tolist() == events


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("nordic", "3.500", "3.x00"),
        ("nonlinloc", "0000 3.5", "0000 3.x"),
        ("hypoinverse", "0000  350", "0000  3x0"),
        ("isf", "00:00:03.5", "00:00:03.x"),
        ("tomoatt", "P 7.0", "P 7.x"),
        ("tomodd", "7.0 1 P", "7.x 1 P"),
        ("hypodd", "7.0 1 P", "7.0 1"),
        ("lotos", "1 1 7.0", "5 1 7.0"),
    ],
)
def test_a_bad_pick_is_named_or_set_aside(tmp_path, name, old, new):
    text = LOCATED[name].replace(old, new)
    line = text[: text.index(new)].count("\n") + 1 if name != "hypodd" else 7
    with pytest.raises(gt.GeotomoError, match=f"picks, line {line}: .*bad_rows='skip'"):
        read(tmp_path, text)
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        check(read(tmp_path, text, bad_rows="skip"), slice(4))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("nordic", "-30.500", "-3x.500"),
        ("nordic", " 2020  1 3", " 2o20  1 3"),
        ("hypoinverse", "30S3000", "30S9000"),
        ("hypoinverse", "202001032359565", "2o2001032359565"),
        ("isf", "-30.5000", "-95.5000"),
        ("velest", "30.5000S", "3x.5000S"),
        ("tomoatt", "-30.5 50.375", "-30.5 5x.375"),
        ("tomodd", "# 8", "# 8x"),
        ("tomodd", "# 8", "# B"),
        ("tomodd", "# 8", "8"),
        ("hypodd", "# 2020 1 3", "2020 1 3"),
        ("hypodd", "# 2020 1 3", "# 2020 2 30"),
        ("lotos", "50.375", "5x.375"),
        ("lotos", "7.5 2", "7.5 3"),
    ],
)
def test_the_picks_of_a_bad_origin_join_no_other_event(tmp_path, name, old, new):
    text = LOCATED[name].replace(old, new)
    with pytest.raises(gt.GeotomoError, match="picks, line"):
        read(tmp_path, text)
    with pytest.warns(gt.GeotomoWarning, match="bad rows"):
        arrivals = read(tmp_path, text, bad_rows="skip")
    check(arrivals, slice(3))
    assert json.loads(arrivals.attrs["bad_rows"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("nordic", "10.00" + " " * 51 + "4", "10.00" + " " * 51 + "3", "1 lines like picks"),
        ("nordic", "IP   2", "IAML  ", "1 amplitude lines"),
        ("nonlinloc", "9 0.00", "9 0.25", "1 picks with a station delay"),
        ("nonlinloc", "> 4.5 0 0.8", "> 0 0 0", "1 picks that NonLinLoc skipped"),
        ("nonlinloc", "SIMPLE LatOrig -30 LongOrig 50", "NONE", "1 events located in km"),
        ("hypoinverse", "1175ES 1", "1175   1", "1 times without a P or S remark"),
        ("hypoinverse", "ES 1", "ES 1" + " " * 16 + " -12", "1 picks with a station delay"),
        ("isf", " (#PRIME)\n", "", "1 events with several origins"),
        ("velest", "AAA S1", "AAA -1", "1 S - P times"),
        ("velest", "AAA S1", "AAA m1", "1 picks of later phases"),
        ("tomoatt", "2.5 2 second", "2.5 5 second", "1 sources with more or fewer lines"),
        ("tomodd", "# 8", "# 9", r"1 events that the event list lacks \(9\)"),
        ("lotos", "2020-01-03", "2020-13-03", "1 events whose date cannot be read"),
        ("hypodd", "4.5 1 P", "4.5 3 P", "1 weights above 1"),
        ("hypodd", "4.5 1 P", "4.5 1 P 0.02", "1 picks with fields after"),
        ("hypodd", "0 0 0 8", "0 0 0 7", "1 event names that repeat"),
    ],
)
@pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")
def test_what_could_change_a_result_is_warned_of(tmp_path, name, old, new, message):
    with pytest.warns(gt.GeotomoWarning, match=message):
        read(tmp_path, LOCATED[name].replace(old, new, 1))


def test_nordic_class_9_takes_out_both_picks_of_the_station(tmp_path):
    with pytest.warns(gt.GeotomoWarning, match="2 picks at stations of class 9.*S - P"):
        arrivals = read(tmp_path, samples.NORDIC.replace("IP   0", "IP   9"))
    assert (arrivals.weight > 0).values.tolist() == [False, False, True, True, True]
    text = samples.NORDIC.replace("IP   0", "IP   9").replace("4\n", " \n")
    catalog = obspy_module().read_events(io.BytesIO(text.encode()), format="NORDIC")
    with pytest.warns(gt.GeotomoWarning, match="2 picks at stations of class 9"):
        assert gt.read(catalog, stations=samples.STATIONS).weight[1] == 0


def test_velest_station_delays_are_reported(tmp_path):
    (tmp_path / "a.sta").write_text(
        "(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
        "AAA 30.1250S  50.2500E 1200 1   1  0.12   0.21\n"
        "BBB 30.3750S  50.5000E  300 1   2  0.00   0.00\n"
        "CCC 30.7500S  50.6250E  150 1   3  0.00   0.00\n"
    )
    with pytest.warns(gt.GeotomoWarning, match="1 station delays"):
        check(read(tmp_path, samples.VELEST, stations=None))


def test_nordic_without_headings_or_blank_lines(tmp_path):
    lines = [line.rstrip() for line in samples.NORDIC.splitlines() if "STAT" not in line]
    check(read(tmp_path, "\n".join(filter(None, lines))))


def test_a_precise_nordic_origin(tmp_path):
    precise = samples.nordic_lines((" 2020  1 2 0304  5.512 -30.25012   50.12534    5.456", "H"))
    text = samples.NORDIC.replace(" STAT SP", precise + " STAT SP")
    first = read(tmp_path, text).isel(ray=0)
    found = [first[name] for name in ("source_latitude", "source_depth", "travel_time")]
    np.testing.assert_allclose(found, [-30.25012, 5.456, 3.488])


@pytest.mark.parametrize(("name", "format"), [("nordic", "NORDIC"), ("isf", "IMS10BULLETIN")])
def test_obspy_finds_the_same_times(tmp_path, name, format):
    text = LOCATED[name].replace("4\n", " \n") if name == "nordic" else LOCATED[name]
    catalog = obspy_module().read_events(io.BytesIO(text.encode()), format=format)
    times = [np.datetime64(pick.time.datetime) for event in catalog for pick in event.picks]
    arrivals = read(tmp_path, text)
    ours = arrivals.origin_time + (1e3 * arrivals.travel_time).round().astype("timedelta64[ms]")
    np.testing.assert_array_equal(ours, times)


@pytest.mark.parametrize(
    ("name", "old", "new"), [("isf", "T__", "___"), ("nonlinloc", "> 3.5 0 1.2", "> 3.5 0 0")]
)
def test_picks_that_the_locator_set_aside(tmp_path, name, old, new):
    text = LOCATED[name].replace(old, new, 1)
    with pytest.warns(gt.GeotomoWarning, match="1 picks .*weight 0.*arrival_weights='ignore'"):
        assert read(tmp_path, text).weight[0] == 0
    assert read(tmp_path, text, arrival_weights="ignore").pick_status[0] == 1


def test_isf_ids_of_nine_digits_stay_distinct(tmp_path):
    assert read(tmp_path, samples.ISF).tomo.events().index.tolist() == ["600000011", "600000012"]


def test_nonlinloc_observations(tmp_path):
    arrivals = read(tmp_path, samples.OBS)
    assert arrivals.source.values.tolist() == ["first"] * 3 + ["2"] * 2
    np.testing.assert_allclose(arrivals.travel_time, [0, 2.75, 1, 0, 4.25])
    np.testing.assert_array_equal(arrivals.travel_time_std, [0.05, 0.1, NAN, 0.05, NAN])
    np.testing.assert_array_equal(arrivals.weight, [1, 0.5, 0, NAN, 0])
    assert arrivals.source_latitude.isnull().all()
    assert oddities(arrivals)["picks whose error is unknown"] == 1


def test_hypoinverse_defaults_to_north_and_west_and_prefers_sea_level(tmp_path):
    summary = "202001020304 55030 1500 50  750  550".ljust(174) + "  425"
    text = "\n".join([summary, *samples.ARC.splitlines()[1:4]])
    stations = samples.STATIONS.assign(lon=-samples.STATIONS["lon"], lat=-samples.STATIONS["lat"])
    event = read(tmp_path, text, stations=stations).tomo.events().iloc[0]
    assert event[["longitude", "latitude", "depth"]].tolist() == [-50.125, 30.25, 4.25]


def test_tomoatt_has_its_own_stations_and_counts_differential_times(tmp_path):
    pairs = (
        "1 2 CCC -30.75 50.625 150 0 AAA -30.125 50.25 1200 P,cs -4.25 1.0\n"
        "1 2 CCC -30.75 50.625 150 0 first -30.25 50.125 5.5 P,cr 0.5\n"
    )
    text = samples.TOMOATT.replace("2 second", "4 second") + pairs
    with pytest.warns(gt.GeotomoWarning, match="2 differential times"):
        arrivals = read(tmp_path, text, stations=None)
    check(arrivals)
    assert arrivals.receiver_depth.values.tolist() == [-1.2, -1.2, -0.3, -0.15, -1.2]


def test_tomoatt_with_distances_before_its_times(tmp_path):
    distances = iter(read(tmp_path, samples.TOMOATT).distance.values)
    rows = [line.split() for line in samples.TOMOATT.splitlines()]
    rows = [[*row[:7], f"{next(distances):.2f}", row[7]] if len(row) == 9 else row for row in rows]
    check(read(tmp_path, "\n".join(map(" ".join, rows))))


def test_tomodd_takes_its_events_from_the_hint(tmp_path):
    (tmp_path / "list").write_text(samples.EVENT_LIST.replace(" 7.5 ", " 9.5 "))
    assert read(tmp_path, samples.TOMODD, events="list").source_depth[-1] == 9.5
    (tmp_path / "event.dat").unlink()
    with pytest.raises(gt.GeotomoError, match="give events="):
        gt.read(tmp_path / "picks", stations=samples.STATIONS)


def test_tomodd_takes_a_table_of_events(tmp_path):
    arrivals = read(tmp_path, samples.HYPODD)
    arrivals.tomo.write_events(tmp_path / "list.csv")
    for events in ("list.csv", arrivals.tomo.events()):
        check(read(tmp_path, samples.TOMODD, events=events))


def test_differential_times_are_not_taken_for_tomodds_picks(tmp_path):
    with pytest.warns(gt.GeotomoWarning, match="whose sign"):
        assert "differential_time" in read(tmp_path, "# 7 8 0.0\nAAA 0.01 0.9 P\n")


def test_tomodd_and_hypodd_agree(tmp_path):
    xr.testing.assert_equal(read(tmp_path, samples.TOMODD), read(tmp_path, samples.HYPODD))


@pytest.mark.parametrize(
    "text",
    [
        "530125 3350250 5.5 2\n1 1 3.5\n2 1 6.25\n",
        "50.125 -30.25 5500 2\n1 1 3.5\n2 1 6.25\n",
        "50.125 -30.25 5.5 2\n1 0 3.5\n2 -4 6.25\n",
        "50.125 -30.25 5.5 2\n1 1 1.6e9\n2 1 1.6e9\n",
    ],
)
def test_look_alikes_are_not_claimed(tmp_path, text):
    with pytest.raises(gt.GeotomoError) as error:
        read(tmp_path, text)
    assert "lotos" not in str(error.value)
    assert "tomodd" not in str(error.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")
def test_real_sets_of_the_newer_formats(real_data):
    tibet = gt.read(real_data / "joint/ne_tibet/absolute.dat")
    assert (len(tibet.tomo.events()), tibet.sizes["ray"]) == (6557, 126_035)
    assert 4 < (tibet.distance / tibet.travel_time).median() < 6.5
    alaska = gt.read(real_data / "arrivals/alaska_nonlinloc/alaska.obs")
    assert (len(alaska.tomo.events()), alaska.sizes["ray"]) == (10, 314)

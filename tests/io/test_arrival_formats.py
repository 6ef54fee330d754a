"""Each arrival format, on small synthetic files, and the real sets."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from tests.body_builders import arrivals_between, geometry, gradient_model
from tests.io.test_text import SAVED_AS

RAYS = "50.1 30.2 5.0 4 2020-01-02 03:04:05\n1 1 3.5\n2 1 6.1\n11 2 0.01\n1 3 4.0\n50.3 30.4 7.0 1\n1 2 -2.5\n"
STATIONS = "50.0 30.0 -1.2 AAA\n50.5 30.5 -0.3 BBB\n50.6 30.6 -0.1 BBB\n"
PHASES = "# 2020 1 2 24 0 60.0 30.2 50.1 5.0 1.5 0 0 0 7\nAAA 3.5 -0.5 Pg\nAAA 3.5 -0.5 Pg\nXXX 6.0 1.0 Sg\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def oddities(arrivals):
    return json.loads(arrivals.attrs["oddities"])


def test_lotos(write):
    write("stat_ft.dat", STATIONS)
    with pytest.warns(gt.GeotomoWarning, match="1 attenuation lines"):
        arrivals = gt.read(write("rays.dat", RAYS))
    assert arrivals.travel_time.values.tolist() == [3.5, 6.1, 4, -2.5]
    assert arrivals.phase.values.tolist() == ["P", "S", "P", "P"]
    assert arrivals.receiver.values.tolist() == ["AAA", "AAA", "BBB_3", "BBB_2"]
    assert arrivals.receiver_depth.values.tolist() == [-1.2, -1.2, -0.1, -0.3]
    assert arrivals.tomo.events().iloc[0, :4].tolist() == [
        50.1,
        30.2,
        5,
        pd.Timestamp("2020-01-02 03:04:05"),
    ]


@pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")
@pytest.mark.parametrize(
    "way",
    [
        "gzip",
        "bom",
        "utf-16",
        "crlf",
        "tabs",
        "decimal comma",
        "semicolons",
        "titles",
        "upper case",
    ],
)
def test_files_as_people_save_them(write, way):
    files = {
        "rays.dat": RAYS,
        "stat_ft.dat": STATIONS,
        "ref.dat": "1.75 Ratio\n-5.0 4.5 2.0\n10.0 6.1 3.0\n",
    }
    files |= {"phase.dat": PHASES.upper(), "station.dat": "AAA 30.0 50.0 1200.0\n"}
    readings = []
    for save in (str, SAVED_AS[way]):
        paths = {name: write(name, save(text)) for name, text in files.items()}
        readings.append([gt.read(paths[name]) for name in ("rays.dat", "ref.dat", "phase.dat")])
    for clean, saved in zip(*readings, strict=True):
        xr.testing.assert_equal(saved, clean)


def test_hypodd_with_its_oddities(write, tmp_path):
    write("station.dat", "AAA 30.0 50.0 1200\n")
    for name in ("phase_a.dat", "phase_b.dat"):
        write(name, PHASES)
    with pytest.warns(
        gt.GeotomoWarning, match=r"2 picks at unknown stations \(XXX\); 2 picks given twice"
    ):
        arrivals = gt.read(tmp_path / "phase_*.dat")
    assert arrivals.tomo.events().index.tolist() == ["phase_a:7", "phase_b:7"]
    assert arrivals.origin_time[0] == np.datetime64("2020-01-03T00:01:00")
    assert (arrivals.weight[0], arrivals.receiver_depth[0], arrivals.source_latitude[0]) == (
        0.25,
        -1.2,
        30.2,
    )
    assert arrivals.tomo.table("residual")["pick_status"].tolist()[:3] == [
        "used",
        "duplicate",
        "unknown_station",
    ]
    assert oddities(arrivals)["negative weights, taken by their size"] == 4


def test_velest(write):
    write(
        "a.sta",
        "(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\nCCIG16.2818N  92.1368W 1616 1   1\nB03 15.4410S "
        "102.8915E  -12 1   2\n",
    )
    arrivals = gt.read(
        write(
            "a.cnv",
            "9810 8  232 54.90 16.3850S  95.1750W  93.00   2.10\nCCIGS1 17.81B03 "
            "P4119.50\n\n9999\n",
        )
    )
    assert arrivals.tomo.events().iloc[0, :5].tolist() == [
        -95.175,
        -16.385,
        93,
        pd.Timestamp("1998-10-08 02:32:54.9"),
        2.1,
    ]
    assert arrivals.tomo.stations().loc["B03"].tolist() == [102.8915, -15.441, 0.012, 1, 0]
    assert (arrivals.travel_time.values.tolist(), arrivals.weight.values.tolist()) == (
        [17.81, 119.5],
        [0.25, 0],
    )
    model = gt.read(
        write(
            "a.mod",
            " Title\n 2  vel,depth\n 5.1 -5.0 1.0 P\n 7.2 30.0 1.0\n 2\n 2.9 -5.0 1.0 S\n 4.0 "
            "20.0 1.0\n",
        )
    )
    assert [model[name].values.tolist() for name in ("thickness", "vp", "vs")] == [
        [25, 10, 0],
        [5.1, 5.1, 7.2],
        [2.9, 4, 4],
    ]


@pytest.mark.parametrize(("ratio", "vs"), [(2, [2.25, 3]), (0, [2, 3.5])])
def test_lotos_models_and_topography(write, ratio, vs):
    assert (
        gt.read(write("a", f"{ratio}\t\tRatio vp/vs\n-5\t4.5\t2\n10\t6\t3.5\n")).vs.values.tolist()
        == vs
    )
    grid = gt.read(write("b", "DSAA\n3 2\n50 52\n30 31\n0 9\n100 200\n300 400 1.70141e38 600\n"))
    np.testing.assert_array_equal(grid.elevation.sel(latitude=31), [0.4, np.nan, 0.6])


def test_tables_by_name(write):
    text = "Event ID;Station;Phase;Arrival time\nq1;007;P;2020-01-01T23:59:59.5\nq1;007;S;2020-01-02T00:00:02\n"
    stations = write("list.csv", "Code,Lat,Lon,Elevation (km)\n007,30,50,1.5\n")
    from_file = gt.read(write("a.csv", text), stations=stations)
    assert from_file.travel_time.values.tolist() == [0, 2.5]
    assert from_file.receiver_depth.values.tolist() == [-1.5, -1.5]
    picks = pd.DataFrame(
        {"source": "q1", "receiver": "007", "phase": ["P", "S"], "travel_time": [0, 2.5]}
    )
    table = pd.DataFrame({"station": ["007"], "latitude": 30, "longitude": 50, "elevation": 1500})
    xr.testing.assert_equal(
        gt.read(picks, stations=table).drop_vars("origin_time"), from_file.drop_vars("origin_time")
    )


@pytest.mark.parametrize("name", ["a.xml", "a.pha", "a.csv"])
def test_relocated_events_are_written_and_read_back(tmp_path, name):
    arrivals = arrivals_between(
        *geometry(4, 6), noise=0.02, origin_time="2020-05-06T07:08:09", magnitude=2.5
    )
    located = arrivals.tomo.locate(gradient_model())
    located.tomo.write_events(tmp_path / name)
    if name.endswith("csv"):
        np.testing.assert_allclose(
            pd.read_csv(tmp_path / name)["depth_error"], located.tomo.events()["depth_error"]
        )
        located.tomo.to_csv(tmp_path / name)
    again = gt.read(tmp_path / name, stations=located.tomo.stations())
    for variable in (
        "travel_time",
        "source_longitude",
        "source_depth",
        "magnitude",
        "receiver_depth",
    ):
        np.testing.assert_allclose(again[variable], located[variable], atol=1e-4)
    assert abs(again.origin_time - located.origin_time).max() < np.timedelta64(1, "ms")
    assert again.source.values.tolist() == located.source.values.tolist()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_obspy_objects():
    from obspy import UTCDateTime
    from obspy.core import event, inventory

    start = UTCDateTime(2020, 1, 1, 23, 59, 58)
    picks = [
        event.Pick(
            time=start + lag, phase_hint=phase, waveform_id=event.WaveformStreamID("XX", "DEEP")
        )
        for lag, phase in ((3, "P"), (5 - 86_400, "S"), (9, "IAML"))
    ]
    origin = event.Origin(
        time=start, longitude=50, latitude=30, depth=5000, evaluation_status="rejected"
    )
    borehole = inventory.Station(
        "DEEP", 30, 50.1, 300, channels=[inventory.Channel("HHZ", "", 30, 50.1, 300, 500)]
    )
    stations = inventory.Inventory([inventory.Network("XX", [borehole])])
    with pytest.warns(gt.GeotomoWarning, match="1 amplitude lines"):
        arrivals = gt.read(
            event.Catalog([event.Event(origins=[origin], picks=picks)]), stations=stations
        )
    assert arrivals.travel_time.values.tolist() == [3, 5]
    assert arrivals.receiver_depth.values.tolist() == [0.2, 0.2]
    assert arrivals.source_depth.isnull().all()


@pytest.mark.parametrize(
    ("rays", "stations", "message"),
    [
        (
            RAYS.replace("5.0 4", "5.0 999999999"),
            STATIONS,
            "line 1: 999,999,999 picks are announced, but 4 follow",
        ),
        (RAYS.replace("5.0 4", "5.0 3"), STATIONS, "line 5: expected an event"),
        (RAYS.replace("1 3 4.0", "1 3 4.x"), STATIONS, "line 5: travel_time is '4.x'"),
        (RAYS, STATIONS.replace("-1.2", "-1200"), "stat_ft.dat, line 1: .*metres and km"),
        (RAYS, None, "give stations="),
    ],
)
def test_faults_are_named(write, rays, stations, message):
    if stations:
        write("stat_ft.dat", stations)
    with pytest.raises(gt.GeotomoError, match=message):
        gt.read(write("rays.dat", rays))


def test_heights_of_the_wrong_sign_are_pointed_out(write):
    write("stat_ft.dat", STATIONS.replace("-1.2", "1.2"))
    with pytest.warns(gt.GeotomoWarning, match=r"\(AAA\).*wrong sign"):
        gt.read(write("rays.dat", RAYS))


@pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")
@pytest.mark.parametrize(
    ("pattern", "events", "picks", "model"),
    [
        ("uturuncu/rays.dat", 933, 9132 + 4903, "ref_start.dat"),
        ("colima/rays.dat", 182, 4432, "ref_start.dat"),
        ("egypt/rays.dat", 8812, 64_481, None),
        ("alborz_hypodd/phase_*.dat", 24_056, 208_893, "config.yml"),
        ("alborz_nordic/*.out", 399, 6865, None),
        ("mexico_velest/data.cnv", 128, 1204, "input.mod"),
        ("bingham_quakeml/events.xml", 11, 183, None),
        ("alaska_nonlinloc/*.hyp", 3, 123, None),
    ],
)
def test_every_real_set_reads(real_data, pattern, events, picks, model):
    arrivals = gt.read(real_data / "arrivals" / pattern)
    assert (len(arrivals.tomo.events()), arrivals.sizes["ray"]) == (events, picks)
    assert (
        3 < (arrivals.distance / arrivals.travel_time.where(arrivals.travel_time > 0)).median() < 7
    )
    if model:
        some = arrivals.isel(ray=slice(1500)).tomo.locate(
            gt.read((real_data / "arrivals" / pattern).with_name(model))
        )
        assert abs(some.residual).median() < 1


def test_the_stations_of_another_network_are_suspected(tmp_path):
    sources, receivers = geometry(5, 6)
    wrong = arrivals_between(sources, receivers).assign_coords(
        source_longitude=lambda data: data.source_longitude + 30
    )
    wrong.drop_vars("distance").tomo.to_csv(tmp_path / "picks.csv")
    with pytest.warns(gt.GeotomoWarning, match="5 events .* right stations"):
        gt.read(tmp_path / "picks.csv")


def test_dated_and_undated_arrivals_are_joined():
    dated = arrivals_between(*geometry(2, 4), origin_time="2020-01-01")
    joined = gt.concat([dated, dated.drop_vars("origin_time")])
    assert joined.origin_time.isnull().sum() == dated.sizes["ray"]


TABLE = "event,station,phase,travel_time,lon,lat,depth\n{}e1,AAA,P,3.5,50.1,30.2,5500\n"
PLACES = "code,lon,lat,elevation\nAAA,50.25,30.25,{}\nBBB,50.5,30.5,300\n"


def test_a_row_of_units_under_the_headings(write):
    write("stations.csv", PLACES.format(1200))
    arrivals = gt.read(write("picks.csv", TABLE.format(",,,s,-,-,m\n")))
    assert arrivals.source_depth.values.tolist() == [5.5]


@pytest.mark.parametrize(
    ("row", "height", "message"),
    [
        ("e1,,P,3.5,50.1,30.2,5\n", 1200, "line 2: the receiver is missing"),
        ("e1,AAA,,3.5,50.1,30.2,5\n", 1200, "line 2: the phase is missing"),
        (",,,s,-,-,m\n", '"1,200"', "line 2: the elevation '1,200' is ambiguous"),
    ],
)
def test_gaps_and_grouped_digits_are_named(write, row, height, message):
    write("stations.csv", PLACES.format(height))
    with pytest.raises(gt.GeotomoError, match=message):
        gt.read(write("picks.csv", TABLE.format(row)))

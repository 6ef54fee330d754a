"""Tables with headings: their hints, their containers, and the fast way through large ones."""

import io
import json
import random
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import geotomo as gt
from geotomo.cli import app
from geotomo.io import source as sources
from geotomo.io.text import table as tables
from geotomo.schema.registry import END_POINTS
from tests.text_samples import PLAIN, SAMPLES, TABLE

PICKS = SAMPLES["csv"].text
ARRIVALS = (
    "event,station,stlo,stla,stel,phase,origin_time,travel_time,lon,lat,depth\n"
    "7,AAA,50.25,30.125,1200,P,2020-01-22T03:04:05.5,3.5,50.125,30.25,5.5\n"
    "7,AAA,50.25,30.125,1200,S,2020-01-22T03:04:05.5,6.25,50.125,30.25,5.5\n"
    "8,BBB,50.5,30.375,300,P,2020-01-23T04:05:06.5,2.75,50.375,30.5,7.5\n"
)
CURVE = "frequency (Hz),velocity (m/s),std\n2,400,20\n5,250,10\n10,200,5\n"
MODEL = "depth,vp,vs\n0,5.5,3.25\n30,8,4.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **hints):
        (tmp_path / "a").write_text(text, encoding="utf-8")
        return gt.read(tmp_path / "a", **hints)

    return read


def oddities(data):
    return json.loads(data.attrs.get("oddities", "{}"))


def contained(frame, container, folder):
    if container == "frame":
        return frame
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}[container])
    path = folder / f"a.{container}"
    frame.to_excel(path, index=False) if container == "xlsx" else frame.to_parquet(path)
    return path


@pytest.mark.parametrize("container", ["frame", "xlsx", "parquet"])
@pytest.mark.parametrize("text", [PICKS, ARRIVALS, CURVE, MODEL], ids=range(4))
def test_every_container_reads_like_the_text(tmp_path, read, text, container):
    frame = pd.read_csv(io.StringIO(text))
    if "origin_time" in frame:
        frame["origin_time"] = pd.to_datetime(frame["origin_time"])
    before = frame.copy(deep=True)
    xr.testing.assert_equal(gt.read(contained(frame, container, tmp_path)), read(text))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("container", "place"), [("frame", "row 1"), ("parquet", "row 1"), ("xlsx", "line 3")]
)
def test_every_container_names_a_bad_row(tmp_path, container, place):
    frame = pd.read_csv(io.StringIO(PICKS.replace("32.5", "132.5")))
    with pytest.raises(gt.GeotomoError, match=f"{place}: source_latitude is 132.5"):
        gt.read(contained(frame, container, tmp_path))


def test_a_dataframes_index_names_and_nullable_types(read):
    frame = pd.read_csv(io.StringIO(ARRIVALS)).convert_dtypes().set_index(["event", "station"])
    frame["travel_time"] = pd.to_timedelta(frame["travel_time"].astype(float), "s")
    xr.testing.assert_equal(gt.read(frame), read(ARRIVALS))


def test_a_workbooks_other_sheets_are_reported(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet, text in (("picks", PICKS), ("curve", CURVE)):
            frame = pd.read_csv(io.StringIO(text))
            frame.to_excel(book, sheet_name=sheet, index=False, startrow=2, startcol=1)
    with pytest.warns(gt.GeotomoWarning, match=r"other sheets of a.xlsx \(curve\).* sheet="):
        assert gt.read(tmp_path / "a.xlsx").sizes["ray"] == 3
    assert gt.read(tmp_path / "a.xlsx", sheet="curve").velocity.values.tolist() == [0.2, 0.25, 0.4]
    with pytest.raises(gt.GeotomoError, match="did you mean 'curve'"):
        gt.read(tmp_path / "a.xlsx", sheet="curves")


def test_a_workbook_without_the_extra(tmp_path, monkeypatch):
    path = contained(pd.read_csv(io.StringIO(CURVE)), "xlsx", tmp_path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(gt.GeotomoError, match=r"needs openpyxl.*geotomo\[tables\]"):
        gt.read(path)


FOREIGN = "Breite A;Länge A;Breite B;Länge B;Tempo [m/s]\n30,5;50;31,5;52;12\n"
NAMES = ["lat1", "lon1", "lat2", "lon2", "velocity"]
HEADINGS = ["Breite A", "Länge A", "Breite B", "Länge B", "tempo"]


@pytest.mark.parametrize(
    "columns",
    [
        dict(zip(HEADINGS, NAMES, strict=True)),
        dict(zip(NAMES, HEADINGS, strict=True)),
        [*NAMES[:4], "velocity (m/s)"],
        "lat1,lon1,lat2,lon2,velocity_m/s",
        ",".join(f"{old}={new}" for old, new in zip(HEADINGS, NAMES, strict=True)),
    ],
    ids=["mapping", "reversed", "list", "text list", "text mapping"],
)
def test_columns_names_any_heading(read, columns):
    picks = read(FOREIGN, period=1, columns=columns)
    assert (picks.velocity.item(), picks.source_latitude.item()) == (0.012, 30.5)


def test_columns_by_position_without_headings(read):
    picks = read(PLAIN, period=5, columns=["lon1", "lat1", "lon2", "lat2", "velocity"])
    assert picks.source_longitude.values.tolist() == [30.5, 32.5, 34.5]
    curve = read("Site 4\n1 x 0.5\n2 y 0.75\n", columns=["frequency", None, "velocity"])
    assert curve.period.values.tolist() == [0.5, 1]


def test_columns_reaches_the_station_list(tmp_path):
    stations = TABLE["stations.csv"].replace("elevation", "Höhe")
    arrivals = SAMPLES["csv stations"].read(tmp_path, stations, columns={"Höhe": "elevation"})
    assert arrivals.receiver_depth.values.tolist() == [-1.2, -1.2, -0.3, -0.15]


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"columns": {"speedy": "snr"}}, "no such heading; it has source, receiver"),
        ({"columns": {"velocity": "velocty"}}, "did you mean 'velocity'"),
        ({"columns": {4: "velocity"}}, "lists a name for each column"),
        ({"weights": "classes"}, "takes no weights="),
        ({"stations": "list.csv"}, "takes no stations="),
        ({"sheet": "first"}, "no Excel workbook"),
    ],
)
def test_hints_that_cannot_apply_are_refused(read, hints, message):
    with pytest.raises(gt.GeotomoError, match=message):
        read(PICKS, **hints)


def test_an_ignored_hint_is_reported_and_not_in_the_history(tmp_path):
    with pytest.warns(gt.GeotomoWarning, match=r"ignored \(period\)"):
        model = SAMPLES["model96"].read(tmp_path, period=10)
    assert "period" not in model.history


def test_headings_outrank_the_shape_of_the_numbers(read):
    text = "lat_from lon_from lat_to lon_to azimuth Geschw\n30 50 31 52 5.5 0.25\n"
    with pytest.raises(gt.GeotomoError, match=r"'azimuth' for the velocity.* columns="):
        read(text, period=5)
    assert read(text, period=5, columns=[*NAMES[:4], None, "velocity"]).velocity.item() == 0.25
    with pytest.raises(gt.GeotomoError, match="'slon' for the latitude"):
        read("# slon slat rlon rlat velocity\n" + PLAIN, period=5)
    with pytest.warns(gt.GeotomoWarning, match="'Geschw' as the velocity"):
        read("# slat slon rlat rlon Geschw\n" + PLAIN, period=5)
    with pytest.warns(gt.GeotomoWarning, match="5 unknown headings .* taken as lat1"):
        read("Länge Breite Länge Breite Geschw\n" + PLAIN, period=5)


def test_a_distance_is_checked_and_never_a_velocity(read):
    text = "lat_a lon_a lat_b lon_b dist_km c\n60 10 60 12 111.2 3.25\n"
    assert read(text, period=5).velocity.item() == 3.25
    with pytest.warns(gt.GeotomoWarning, match="'dist_km' is over 2% .* swapped"):
        read(text.replace("60 10 60 12", "10 60 12 60"), period=5)


@pytest.mark.parametrize(
    ("heading", "first", "second", "dim"),
    [
        ("component", "ZZ", "TT", "wave"),
        ("comp", "BHZ-BHR", "t", "wave"),
        ("wave", "R", "L", "wave"),
        ("type", "Phase", "group", "velocity_type"),
        ("phase", "C", "U", "velocity_type"),
    ],
)
def test_a_column_of_kinds(read, heading, first, second, dim):
    rows = f"30,50,31,52,{second},5,3.5\n30,50,31,52,{first},5,3.25\n"
    picks = read(f"lat1,lon1,lat2,lon2,{heading},period,velocity\n{rows}")
    assert picks.sizes["ray"] == 1
    assert picks.velocity.squeeze().dims == (dim,)
    assert picks.velocity.values.ravel().tolist() == [3.25, 3.5]


def test_a_column_for_each_kind(read):
    curve = read("period,phase_velocity,group_velocity,group_velocity_std\n5,3.25,2.75,0.5\n")
    assert curve.velocity.sel(velocity_type="group").item() == 2.75
    np.testing.assert_array_equal(curve.velocity_std.values.ravel(), [np.nan, 0.5])


def test_an_unknown_column_that_tells_rows_apart(read):
    with pytest.warns(gt.GeotomoWarning, match="1 measurements that repeat .* Welle tells"):
        read("lat1,lon1,lat2,lon2,Welle,period,vel\n30,50,31,52,a,5,3\n30,50,31,52,b,5,3.5\n")


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        "f_hz,slowness (s/m),sigma\n2,0.0025,0.000125\n5,0.004,0.00016\n10,0.005,0.000125\n",
        "wavelength,velocity,error\n200,400,20\n50,250,10\n20,200,5\n",
        "wavelength,velocity (m/s),error\n200,400,20\n50,250,10\n20,200,5\n",
        "wavelength (m),velocity,error\n200,400,20\n50,250,10\n20,200,5\n",
        "Period (s) Phase velocity (km/s) std\n0.5 0.4 0.02\n0.1 0.2 0.005\n0.2 0.25 0.01\n",
        "station,period,rayleigh,std (%)\nA,0.5,0.4,5\nA,0.2,0.25,4\nA,0.1,0.2,2.5\n",
        "period velocity std n\n0.5\t0.4\t0.02\t7\n0.2\t0.25\t0.01\t8\n0.1\t0.2\t0.005\t9\n",
    ],
)
def test_one_curve_in_many_forms(read, text):
    curve = read(text)
    np.testing.assert_allclose(curve.period, [0.1, 0.2, 0.5])
    np.testing.assert_allclose(curve.velocity, [0.2, 0.25, 0.4])
    np.testing.assert_allclose(curve.velocity_std, [0.005, 0.01, 0.02])


def test_the_curves_of_several_sites_are_not_joined_unasked(read):
    rows = [f"{site},{at + site / 4},{at / 4}\n" for site in (1, 2) for at in range(5, 10)]
    text = "site,period,velocity\n" + "".join(rows)
    with pytest.raises(gt.GeotomoError, match=r"several curves.* columns=\{'site': None\}"):
        read(text)
    assert read(text, columns={"site": None}).sizes["period"] == 10


def test_station_pairs_by_name(read):
    stations = pd.read_csv(io.StringIO(TABLE["stations.csv"]))
    text = "sta1 sta2 period velocity\nAAA BBB 8 2.75\nCCC AAA 8 3\n"
    picks = read(text, stations=stations)
    assert picks.source_longitude.values.tolist() == [50.25, 50.625]
    assert picks.receiver_latitude.values.tolist() == [30.375, 30.125]
    joined = "pair period velocity\nAAA_BBB 8 2.75\nCCC-AAA 8 3\n"
    xr.testing.assert_equal(read(joined, stations=stations), picks)
    with pytest.raises(gt.GeotomoError, match=r"line 3: .* 'DDD'"):
        read(text.replace("CCC", "DDD"), stations=stations)


def test_a_row_of_totals_is_no_measurement(read):
    with pytest.warns(gt.GeotomoWarning, match="'Average' in a, line 5"):
        assert read(PICKS + "Average,,32.5,-51,33.5,53,10.5,3.3\n").sizes["ray"] == 3
    assert read(PICKS.replace("EEE", "MEAN")).sizes["ray"] == 3


def test_unused_columns_are_listed_and_flags_warned_of(read):
    text = "period,velocity,count,rejected\n5,3,11,0\n10,3.25,13,1\n"
    with pytest.warns(gt.GeotomoWarning, match=r"flags, not used \(rejected\)"):
        read(text)
    curve = read(text, columns={"rejected": None})
    assert oddities(curve) == {"columns not used (count, rejected)": 2}


def test_a_space_after_each_comma(read):
    text = "lat1,lon1,lat2,lon2,source,period,vel\n30,50,31,52,AAA,5,3.25\n"
    xr.testing.assert_equal(read(text.replace(",", ", ")), read(text))


def test_a_short_row_between_spaces(read):
    with pytest.warns(gt.GeotomoWarning, match=r"too few fields \(line 3\)"):
        read("period velocity std\n5 3 0.1\n10 0.1\n20 3.5 0.1\n")


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PICKS, "3.25", "3.2x", "velocity is '3.2x'"),
        (PICKS, "32.5", "132.5", "source_latitude is 132.5"),
        (PICKS, "10.5,3.25", ",3.25", "period is missing"),
        (PICKS, "3.25", "3,25", "there are 9 fields"),
        (ARRIVALS, "S,2020-01-22", "S,2020-13-22", "origin_time is '2020-13-22"),
        (ARRIVALS, "6.25,50.125,30.25,5.5", "6.25,50.125,30.25,9e9", "source_depth is 9e"),
        (ARRIVALS, ",S,", ",,", "the phase is missing"),
    ],
    ids=range(7),
)
def test_bad_rows_are_set_aside_on_request(read, text, old, new, message):
    spoilt = text.replace(old, new)
    with pytest.raises(gt.GeotomoError, match=f"line 3: {message}.* bad_rows='skip'"):
        read(spoilt)
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        data = read(spoilt, bad_rows="skip")
    lines = text.splitlines(keepends=True)
    xr.testing.assert_equal(data, read("".join(lines[:2] + lines[3:])))
    assert json.loads(data.bad_rows)[0].startswith(f"a, line 3: {message}")


def test_info_takes_the_hints_and_lists_what_was_left(tmp_path):
    (tmp_path / "a").write_text("T,Tempo,n\n5,3,1\n7,x,1\n9,3.5,1\n")
    options = ["--columns", "Tempo=velocity (km/s)", "--bad-rows", "skip"]
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        shown = CliRunner().invoke(app, ["info", str(tmp_path / "a"), *options]).output
    for text in ("period: 5, 9", "1 columns not used (n)", "a, line 3: velocity is 'x'"):
        assert text in shown


def test_curves_and_models_read_back_whole(tmp_path):
    curve = gt.dispersion_curve(
        period=[5, 5, 9, 5, 7],
        velocity=np.sqrt([9, 10, 11, 12, 13]),
        velocity_std=0.1,
        mode=[0, 0, 0, 1, 0],
        wave=["love"] * 4 + ["rayleigh"],
    )
    linear = gt.model_1d(depth=[0, 30], vp=[5.5, 8.1], vs=[3.2, 4.6])
    layered = gt.layered(thickness=[30, 0], vp=[5.5, 8.1], vs=[3.2, 4.6], density=[2.7, 3.3])
    for data in (curve, linear, layered):
        data.tomo.to_csv(tmp_path / "a.csv")
        xr.testing.assert_equal(gt.read(tmp_path / "a.csv"), data)


def test_a_large_file_reads_back_to_the_last_digit(tmp_path):
    values = np.random.default_rng(0).uniform(1, 9, (5, 2000))
    ends = dict(zip(END_POINTS, values, strict=False))
    picks = gt.dispersion_picks(**ends, velocity=values[4], period=5)
    picks.tomo.to_csv(tmp_path / "a.csv")
    xr.testing.assert_equal(gt.read(tmp_path / "a.csv"), picks)


LINES = ARRIVALS.splitlines()
DAMAGE = [
    "",
    ",,,",
    "# a remark",
    LINES[0],
    LINES[1] + ",9",
    LINES[1] + ",# checked",
    LINES[1].replace("3.5", "3.x"),
    LINES[1].replace("3.5", "3_5"),
    LINES[1].replace("3.5", "#N/A"),
    LINES[1].replace("3.5", "۳٫۵"),
    LINES[1].replace("AAA", '"A, A"'),
    LINES[1].replace("AAA", '"A\nA"'),
    LINES[1].replace("AAA", " NA "),
    LINES[1].replace("7,", "007,", 1),
    LINES[1].replace("30.25,", "130.25,"),
    LINES[1].replace("2020-01-22T03:04:05.5", "now"),
    LINES[1].rsplit(",", 1)[0],
]


@pytest.mark.parametrize("seed", range(len(DAMAGE)))
def test_the_fast_way_gives_the_same_data_and_messages(read, monkeypatch, seed):
    chance = random.Random(seed)
    body = [LINES[1 + at % 3].replace("5,50.", f"5{at},50.") for at in range(24)]
    body.insert(chance.randrange(12, 24), DAMAGE[seed])
    text = chance.choice(["\n", "\r\n"]).join(["Title", *LINES[:1], *body, ""])
    text = text.replace(",", chance.choice(",;" if '"' in text else ",;\t "))

    def outcome():
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            return read(text, bad_rows="skip"), [str(doubt.message) for doubt in doubts]

    slow, expected = outcome()
    split = []
    real = tables.split_columns
    monkeypatch.setattr(sources, "_OPENING_BYTES", 600)
    monkeypatch.setattr(tables, "split_columns", lambda *a: split.append(real(*a)) or split[-1])
    fast, messages = outcome()
    xr.testing.assert_identical(fast, slow)
    assert messages == expected
    needs_the_slow_way = DAMAGE[seed].startswith(LINES[1] + ",") or "\n" in DAMAGE[seed]
    assert (split[0] is None) == needs_the_slow_way

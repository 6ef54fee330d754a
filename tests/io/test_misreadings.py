"""Files that could pass for something else. All values are synthetic."""

import ast
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import geotomo as gt

STATIONS = pd.DataFrame(
    {
        "station": ["OAK", "ELM", "ASH", "FIR"],
        "lon": [20.1, 20.2, 20.3, 20.0],
        "lat": [40.1, 40.3, 40.0, 40.2],
        "elevation": [650, 80, 310, 120],
    }
)
NAMED = pd.DataFrame({"event": 7, "station": STATIONS["station"], "phase": "P"})
LOCATED = NAMED.assign(lon=20.15, lat=40.15, depth=6.0)
TIMES = np.array([1.6, 3.1, 3.7, 2.5])
ORIGIN = pd.Timestamp("2019-08-02T11:40:21")


@pytest.fixture
def write(tmp_path):
    def write(text, name="file.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("heading", "hertz"),
    [("f (rad/s)", 1 / (2 * np.pi)), ("f (mHz)", 1e-3), ("freq_mHz", 1e-3), ("f (1/s)", 1)],
)
def test_frequencies_in_other_units(write, heading, hertz):
    curve = gt.read(write(f"{heading},velocity\n20,3.7\n10,3.9\n"))
    assert curve.period.values == pytest.approx([1 / (20 * hertz), 1 / (10 * hertz)])


@pytest.mark.parametrize("mark", ["# ", ""])
def test_a_title_is_no_header_and_its_wave_is_not_passed_over(write, mark):
    path = write(f"{mark}Love wave group velocity\nperiod velocity\n4 2.6\n8 2.8\n")
    with pytest.warns(UserWarning, match="'love'.*give wave=.*'group'.*give velocity_type="):
        gt.read(path)
    curve = gt.read(path, wave="love", velocity_type="group")
    assert curve.velocity.values.tolist() == [2.6, 2.8]


@pytest.mark.parametrize("title", ["Rayleigh phase velocity", "Rayleigh and Love, by our group"])
def test_other_titles_give_no_warning(write, title):
    assert gt.read(write(f"# {title}\nperiod velocity\n4 2.6\n8 2.8\n")).wave == "rayleigh"


def test_a_packed_date_is_no_time_since_1970():
    with pytest.raises(gt.GeotomoError, match="write it as 2020-01-31"):
        gt.read(NAMED.assign(arrival_time=190802114021 + TIMES), stations=STATIONS)
    in_1995 = gt.read(NAMED.assign(arrival_time=807363621000 + 1000 * TIMES), stations=STATIONS)
    assert in_1995.travel_time.values == pytest.approx(TIMES - TIMES.min())


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (LOCATED.assign(time=TIMES + 2421), "clock times"),
        (NAMED.assign(tt=[1.6, -999, 3.7, 2.5]), "1 times such as 0 or -999"),
        (LOCATED.drop(columns="phase").assign(P_time=TIMES, S_time=[2.8, 0, 0, 4.3]), "2 times"),
        (NAMED.assign(tt=TIMES, phase=[0, 0, 1, 0]), r"none is a first P or S \(0, 1\)"),
        (
            pd.concat(
                NAMED.assign(arrival_time=ORIGIN + pd.to_timedelta(TIMES + 86400 * day, "s"))
                for day in (0, 1)
            ).reset_index(drop=True),
            "1 events with picks over an hour apart",
        ),
        (NAMED.assign(tt=TIMES, station_delay=0.2), "corrections, not applied"),
    ],
)
def test_doubtful_times_give_a_warning(table, doubt):
    with pytest.warns(UserWarning, match=doubt):
        gt.read(table, stations=STATIONS)


@pytest.mark.parametrize("events_first", [True, False])
def test_tables_merged_by_pandas(write, events_first):
    events = pd.DataFrame({"event": [7], "time": ORIGIN.timestamp()})
    picks = NAMED.assign(time=ORIGIN.timestamp() + TIMES)
    merged = events.merge(picks, on="event") if events_first else picks.merge(events, on="event")
    arrivals = gt.read(write(merged.to_csv(index=False)), stations=STATIONS)
    assert arrivals.travel_time.values == pytest.approx(TIMES)


def test_picks_without_a_known_time_are_no_other_format(write):
    path = write(NAMED.assign(ora=11, minuto=0, secondo=TIMES).to_csv(index=False))
    with pytest.raises(gt.GeotomoError, match="no column for travel_time or arrival_time"):
        gt.read(path, stations=STATIONS)


def test_an_archive_that_starts_on_new_years_eve(write):
    path = write("201812312359590040  900 20E 900  600\nOAK  XA  HHZ IPU0201901010000   60\n\n")
    assert gt.read(path, stations=STATIONS).travel_time.item() == pytest.approx(1.6)


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,lon,elev_ft\nOAK,40.1,20.1,2500\n",
        json.dumps({"OAK": {"network": "XA", "channels": ["HHZ"], "coords": [40.1, 20.1, 762]}}),
    ],
)
def test_heights_in_feet_and_in_lists(write, text):
    arrivals = gt.read(NAMED[:1].assign(tt=1.6), stations=write(text))
    place = [arrivals[f"receiver_{axis}"].item() for axis in ("longitude", "latitude", "depth")]
    assert place == pytest.approx([20.1, 40.1, -0.762])


def test_a_station_list_in_another_order_is_told_how_to_say_so(write):
    picks = NAMED[:2].assign(tt=TIMES[:2])
    stations = write("20.1 40.1 650 OAK\n20.2 40.3 80 ELM\n")
    with pytest.raises(gt.GeotomoError) as refusal:
        gt.read(picks, stations=stations)
    advice = re.search(r"columns=(\{.*\})", str(refusal.value))[1]
    columns = ast.literal_eval(advice.replace("depth (km)", "elevation (m)"))
    arrivals = gt.read(picks, stations=stations, columns=columns)
    assert arrivals.receiver_depth.values == pytest.approx([-0.65, -0.08])


def test_columns_names_a_heading_of_a_grid(write):
    rows = [f"{x},{y},{z},3.{z}" for x in (1, 2) for y in (1, 2) for z in (0, 5)]
    volume = gt.read(write("\n".join(["lon,lat,Tiefe,vs", *rows])), columns={"Tiefe": "depth"})
    assert (volume.vs.sel(depth=5) == 3.5).all()


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("density depth\n2.4 0\n2.7 5\n3.3 30\n", "crh"),
        ("offset amplitude\n5 0.004\n10 0.003\n20 0.002\n", "geopsy-bare"),
    ],
)
def test_headings_overrule_the_shape_of_two_columns(write, text, format):
    with pytest.raises(gt.GeotomoError, match=f"shape of format='{format}'"):
        gt.read(write(text))


def test_a_saved_netcdf_file_reads_without_its_bookkeeping(tmp_path):
    gt.model_1d(depth=[0, 40], vp=6, vs=3.4).tomo.save(tmp_path / "model.nc")
    assert "geotomo_contents" not in gt.read(tmp_path / "model.nc").attrs


@pytest.mark.slow
def test_reading_text_does_not_load_zarr(write):
    code = "import sys, geotomo; geotomo.read(sys.argv[1]); sys.exit('zarr' in sys.modules)"
    path = write("period velocity\n4 2.6\n8 2.8\n")
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 0

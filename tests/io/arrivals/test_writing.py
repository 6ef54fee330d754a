"""What `write_events` writes is valid for its program, and reads back."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.io.arrivals.obspy_catalogues import obspy_module
from geotomo.io.exports.labels import fit_station_names
from geotomo.schema.registry import EventStatus, PickStatus
from geotomo.schema.validation import labelled
from tests.io.arrivals import samples

pytestmark = pytest.mark.filterwarnings("ignore:.*no date:geotomo.GeotomoWarning")

NAMES = {"AAA": "XX.BOREHOLE_1", "BBB": "XX.BOREHOLE_2", "CCC": "کیش 1/a"}
EVENTS = {"7": "=first one", "8": "=first/one"}


def renamed(arrivals, **names):
    return arrivals.assign_coords(
        {
            end: labelled(end, pd.Series(arrivals[end].values).map(new).to_numpy())
            for end, new in names.items()
        }
    )


@pytest.fixture
def awkward(tmp_path):
    return renamed(samples.read(tmp_path, samples.HYPODD), receiver=NAMES, source=EVENTS)


def with_statuses(arrivals, *statuses):
    return arrivals.assign_coords(pick_status=labelled("pick_status", np.int8(statuses)))


def assert_same(one, other):
    assert {*one.variables} == {*other.variables}
    for name, variable in one.variables.items():
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(variable, other[name], atol=1e-5, err_msg=name)
        else:
            np.testing.assert_array_equal(variable, other[name], err_msg=name)


def test_quakeml_is_valid_and_reads_back_whole(tmp_path, awkward):
    used = PickStatus.USED
    data = with_statuses(awkward, used, PickStatus.REJECTED, PickStatus.DOWNWEIGHTED, used, used)
    data = data.assign(
        travel_time_std=labelled("travel_time_std", [0.05, 0.1, np.nan, 0.2, 0.3], ["ray"])
    ).assign_coords(
        event_status=labelled("event_status", np.full(5, EventStatus.AT_SURFACE, np.int8)),
        origin_time_error=labelled("origin_time_error", [0.1, 0.1, 0.1, 0.2, 0.2]),
    )
    data.tomo.write_events(tmp_path / "a.xml")
    assert obspy_module("io.quakeml.core")._validate(tmp_path / "a.xml")
    assert_same(gt.read(tmp_path / "a.xml"), data)

    catalog = obspy_module().read_events(tmp_path / "a.xml")
    assert [arrival.time_weight for arrival in catalog[0].origins[0].arrivals] == [1, 0, 1]
    assert len({pick.waveform_id.id for event in catalog for pick in event.picks}) == 3
    assert len({str(event.resource_id) for event in catalog}) == 2


def test_quakeml_holds_events_that_are_not_located(tmp_path):
    data = samples.read(tmp_path, samples.OBS).fillna({"weight": 1})
    data.tomo.write_events(tmp_path / "a.xml.gz")
    assert_same(gt.read(tmp_path / "a.xml.gz"), data)


@pytest.mark.parametrize("name", ["a.xml", "a.pha"])
def test_dates_and_magnitudes_that_were_unknown_stay_so(tmp_path, name):
    data = samples.read(tmp_path, re.sub(" 2020.*", "", samples.LOTOS))
    data.tomo.write_events(tmp_path / name)
    assert_same(gt.read(tmp_path / name).drop_vars("weight"), data)


def test_hypodd_fits_ph2dt_and_reads_back_whole(tmp_path, awkward):
    awkward.tomo.write_events(tmp_path / "a.pha")
    rows = [line.split() for line in (tmp_path / "a.pha").read_text("ascii").splitlines()]
    listed = [line.split() for line in (tmp_path / "a.pha.stations").read_text().splitlines()]
    assert [row[-1] for row in rows if row[0] == "#"] == ["1", "2"]
    assert {row[0] for row in rows if row[0] != "#"} == {row[0] for row in listed}
    assert len({row[0] for row in listed}) == 3
    assert all(re.fullmatch(r"\w{1,7}", row[0]) and len(row) == 4 for row in listed)
    assert_same(gt.read(tmp_path / "a.pha"), awkward)
    assert_same(gt.read(tmp_path / "a.pha", stations=awkward.tomo.stations()), awkward)


def test_an_old_key_does_not_rename_a_new_file(tmp_path, awkward):
    awkward.tomo.write_events(tmp_path / "a.pha")
    plain = renamed(samples.read(tmp_path, samples.HYPODD), source={"7": "1", "8": "2"})
    plain.tomo.write_events(tmp_path / "a.pha")
    xr.testing.assert_equal(gt.read(tmp_path / "a.pha").source, plain.source)


def test_hypodd_gets_only_picks_that_it_can_use(tmp_path):
    more = "AAA 7.5 1 Pn\nBBB 5.0 0 P\nBBB 9.0 1 PmP\nBBB 9.5 0.0001 iSg\n"
    with pytest.warns(gt.GeotomoWarning, match="later phases"):
        data = samples.read(tmp_path, samples.HYPODD + more)
    data = with_statuses(data, PickStatus.REJECTED, *data.pick_status.values[1:])
    with pytest.warns(gt.GeotomoWarning, match="4 picks that are rejected"):
        data.tomo.write_events(tmp_path / "a.pha")
    rows = [line.split() for line in (tmp_path / "a.pha").read_text().splitlines()]
    picks = [(float(time), float(weight), phase) for _, time, weight, phase in rows[1:3] + rows[4:]]
    assert picks == [
        (6.25, 0.5, "S"),
        (4.5, 1, "P"),
        (2.75, 1, "P"),
        (7, 1, "P"),
        (9.5, 1e-4, "Sg"),
    ]


def test_fitted_names_are_distinct_and_take_no_other_stations():
    names = ["NET.STATION1", "NET.STATION2", "STATION", "station", "STATIO1", "#1", "۱۲", "a,b"]
    labels = fit_station_names(names, 7)
    assert len({label.upper() for label in labels}) == len(names)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,6}", label, re.ASCII) for label in labels)
    assert (labels[2], labels[4]) == ("STATION", "STATIO1")

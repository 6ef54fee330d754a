"""Which station a name means, on synthetic lists."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.io.stations.codes import parse_name
from geotomo.io.stations.identity import (
    AMBIGUOUS,
    UNKNOWN,
    match_channels,
    match_stations,
    placed,
    reconcile_names,
)


def listed(names, longitudes, depths=0.0, **columns):
    dates = {key: np.array(value, "datetime64[ms]") for key, value in columns.items()}
    return pd.DataFrame(
        {
            "receiver": names,
            "receiver_longitude": np.array(longitudes, float),
            "receiver_latitude": 40.0,
            "receiver_depth": depths,
            **dates,
        }
    )


def picked(names, dates=None, **columns):
    times = {"arrival_time": np.array(dates, "datetime64[ns]")} if dates else {}
    return pd.DataFrame({"receiver": names, **times, **columns})


def longitudes(picks, stations):
    return placed(picks, stations)["receiver_longitude"].fillna(-1).tolist()


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("OAK", ("", "OAK", None, "")),
        ("XA.OAK", ("XA", "OAK", None, "")),
        ("XA.OAK.", ("XA", "OAK", "", "")),
        ("XA.OAK.--.HH?", ("XA", "OAK", "", "HH")),
        ("XA.OAK.10", ("XA", "OAK", "10", "")),
        ("XA.OAK.BHZ", ("XA", "OAK", None, "BHZ")),
        (".OAK..Z", ("", "OAK", "", "Z")),
        ("BO.N.OAKH..U", ("BO", "N.OAKH", "", "U")),
        ("FDSN:XA_OAK_00_B_H_Z", ("XA", "OAK", "00", "BHZ")),
        ("XA.OAK@2019-05-06", ("XA", "OAK", None, "")),
        ("12.5", ("", "12.5", None, "")),
        ("St. Anna", ("", "St. Anna", None, "")),
    ],
)
def test_names_are_split(name, parts):
    assert parse_name(name) == parts


@pytest.mark.parametrize(
    ("pick", "entry", "same"),
    [
        ("XA.OAK..HH", "OAK", True),
        ("oak", "XA.OAK.00.BHZ", True),
        ("XA.OAK..HH", "XA.OAK..EH", True),
        ("XA.OAK", "XA_OAK_--", True),
        ("XA_OAK_--", "XA.OAK", True),
        ("XA.OAK..HH", "XA.ELM..HH", False),
        ("XA.OAK.", "XA.ELM.", False),
        ("XA.OAK.00", "00", False),
        ("XA.OAK", "XB.OAK", False),
        ("XA_OAK", "XB.OAK", False),
        ("3", "A_3", False),
        ("1.5", "5", False),
    ],
)
def test_only_the_same_station_matches(pick, entry, same):
    assert longitudes(picked([pick]), listed([entry], [7])) == [7 if same else -1]


def test_two_networks_share_a_code():
    stations = listed(["XA.OAK", "XB.OAK"], [7, 8])
    with pytest.warns(gt.GeotomoWarning, match=r"2 picks at .* several networks.*\(OAK\)"):
        assert longitudes(picked(["XB.OAK", "OAK", "OAK"]), stations) == [8, -1, -1]
    both = placed(picked(["OAK", "OAK"], network=["XB", "XA"]), stations)
    assert both["receiver"].tolist() == ["XB.OAK", "XA.OAK"]
    assert both["receiver_longitude"].tolist() == [8, 7]
    with pytest.warns(gt.GeotomoWarning, match="share one entry"):
        assert longitudes(picked(["XA.OAK", "XB.OAK"]), listed(["OAK"], [7])) == [-1, -1]


def test_one_name_at_two_places():
    assert longitudes(picked(["OAK"]), listed(["OAK", "OAK", "ELM", "ELM"], [7, 7, 1, 2])) == [7]
    assert longitudes(picked(["OAK"]), listed(["OAK", "OAK"], [-170, 190])) == [-170]
    with pytest.warns(gt.GeotomoWarning, match="left without one"):
        assert longitudes(picked(["OAK"]), listed(["OAK", "OAK"], [7, 7.01])) == [-1]
    with pytest.warns(gt.GeotomoWarning, match="within 100 m"):
        assert longitudes(picked(["OAK"]), listed(["OAK", "OAK"], [7, 7.0005])) == [7]


def test_the_channels_of_a_station_are_one_receiver():
    picks = picked(["XA.OAK..HHZ", "XA.OAK..HHE", "oak", "XA.ELM..HH"])
    names = placed(picks, listed(["OAK", "ELM"], [7, 8]))["receiver"]
    assert names.tolist() == ["XA.OAK"] * 3 + ["XA.ELM..HH"]


def test_a_borehole_and_the_sensor_above_it():
    stations = listed(["XA.OAK.10.HNZ", "XA.OAK.00.EHZ", "XA.OAK.00.EHN"], [7] * 3, [0, 0.3, 0.3])
    picks = picked(["XA.OAK"] * 3, location=["10", "00", None], channel=["HNE", "EHZ", None])
    found = placed(picks, stations)
    assert found["receiver_depth"].tolist() == [0, 0.3, 0.3]
    assert found["receiver"][0] != found["receiver"][1] == found["receiver"][2]
    stations.loc[0, "receiver"] = "XA.OAK.10.HHZ"
    with pytest.warns(gt.GeotomoWarning, match="several depths"):
        assert placed(picked(["OAK"]), stations)["receiver_depth"][0] == 0.3
    with pytest.warns(gt.GeotomoWarning, match="location codes that are not listed"):
        placed(picked(["XA.OAK.20"]), stations[1:])


MOVED = {"start": ["2001-01-01", "2010-01-01"], "end": ["2009-12-31T23:59:59", "2599-12-31"]}


def test_a_station_that_moved():
    stations = listed(["XA.OAK"] * 2, [7, 8], **MOVED)
    found = placed(picked(["OAK"] * 2, ["2010-01-01", "2009-12-31T23:59:59.5"]), stations)
    assert found["receiver_longitude"].tolist() == [8, 7]
    assert found["receiver"].tolist() == ["OAK@2010-01-01", "OAK"]
    assert placed(found, stations).equals(found)
    for picks in (picked(["OAK"], ["1999-01-01"]), picked(["OAK"])):
        with pytest.warns(gt.GeotomoWarning, match="stations that moved"):
            assert longitudes(picks, stations) == [-1]
    with pytest.warns(gt.GeotomoWarning, match="no listed epoch for their date"):
        assert longitudes(picked(["OAK"], ["2015-01-01"]), stations[:1]) == [7]


def test_files_on_either_side_of_a_move():
    stations = listed(["XA.OAK"] * 2, [7, 8], **MOVED)
    parts = [placed(picked(["OAK"], [day]), stations) for day in ("2012-03-04", "2005-01-01")]
    names = reconcile_names(pd.concat(parts * 2))["receiver"]
    assert names.tolist() == ["OAK@2012-03-04", "OAK"] * 2


def test_files_that_name_other_channels(tmp_path):
    for name, pick in (("a", "XA.OAK..HHZ,P,2"), ("b", "XA.OAK..HHE,S,3")):
        (tmp_path / f"{name}.csv").write_text(f"event,station,phase,travel_time\n{name},{pick}\n")
    arrivals = gt.read(tmp_path / "*.csv", stations=listed(["OAK"], [7]))
    assert arrivals.receiver.values.tolist() == ["XA.OAK"] * 2


def test_responses_come_only_from_the_very_channel():
    channels = listed(["XA.OAK.00.BHZ"] * 2, [np.nan] * 2, **MOVED)
    names = ["XA.OAK.00.BHZ", "OAK.BHZ", "XA.OAK..BHZ", "XA.OAK.00.HHZ", ".OAK.00.BHZ"]
    rows = match_channels(picked(names, ["2011-01-01"] * 4 + ["2002-01-01"]), channels)
    assert rows.tolist() == [1, UNKNOWN, UNKNOWN, UNKNOWN, 0]
    assert match_channels(picked(names[:1], ["1990-01-01"]), channels).tolist() == [UNKNOWN]
    assert match_channels(picked(names[:1]), channels).tolist() == [AMBIGUOUS]


def test_rows_are_counted_with_those_that_have_no_position():
    stations = listed(["ASH", "OAK", "ELM", "ELM"], [np.nan, 7, 8, 9])
    with pytest.warns(gt.GeotomoWarning, match="1 traces at"):
        rows = match_stations(picked(["OAK", "ASH", "ELM"]), stations, "traces")
    assert rows.tolist() == [1, UNKNOWN, AMBIGUOUS]


IDS = st.tuples(
    st.sampled_from(["", "XA", "XB"]),
    st.sampled_from(["OAK", "ELM", "HH", "00"]),
    st.sampled_from(["", ".", ".00", "..HH", ".10.BHZ"]),
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(IDS, min_size=1, max_size=8), st.lists(IDS, min_size=1, max_size=8))
def test_no_pick_is_put_at_another_station(picks, entries):
    def spell(ids):
        return [f"{net}.{code}{rest}" if net or rest else code for net, code, rest in ids]

    with collected_warnings():
        found = placed(picked(spell(picks)), listed(spell(entries), range(len(entries))))
    for (network, code, _), row in zip(picks, found["receiver_longitude"], strict=True):
        if not np.isnan(row):
            assert entries[int(row)][1] == code
            assert len({network, entries[int(row)][0]} - {""}) <= 1
    assert (found.groupby("receiver")["receiver_longitude"].nunique(dropna=False) == 1).all()

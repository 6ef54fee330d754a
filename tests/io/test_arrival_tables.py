"""Tables of arrivals as pickers and associators write them. All values are synthetic."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from tests.body_builders import arrivals_between, geometry, gradient_model
from tests.text_samples import DEGREE, TABLE

PICKS = pd.read_csv(io.StringIO(TABLE["picks.csv"])).assign(event=[4, 4, 4, 5])
STATIONS = pd.read_csv(io.StringIO(TABLE["stations.csv"]))
ORIGIN = pd.to_datetime(PICKS["origin_time"])
ARRIVAL = ORIGIN + pd.to_timedelta(PICKS["travel_time"], "s")
EVENTS = PICKS.drop_duplicates("event")[["event", "origin_time", "lon", "lat", "depth"]]
NAMED = PICKS[["event", "station", "phase"]]


def epoch(times):
    return (times - pd.Timestamp(1970, 1, 1)).dt.total_seconds()


@pytest.fixture
def read(tmp_path):
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)

    def read(frame, **hints):
        frame.to_csv(tmp_path / "picks.csv", index=False)
        return gt.read(tmp_path / "picks.csv", **hints)

    return read


def assert_right(arrivals):
    right = gt.read(PICKS, stations=STATIONS)
    xr.testing.assert_equal(arrivals.drop_vars("receiver"), right.drop_vars("receiver"))
    assert arrivals.travel_time.values.tolist() == [3.5, 6.25, 4.5, 2.75]


@pytest.mark.parametrize(
    "times",
    [
        ARRIVAL,
        epoch(ARRIVAL),
        1000 * epoch(ARRIVAL),
        ARRIVAL.dt.tz_localize("UTC").dt.tz_convert("+03:30"),
    ],
    ids=["iso", "s", "ms", "zone"],
)
def test_a_time_that_is_a_date_is_the_arrival(read, times):
    assert_right(read(NAMED.assign(time=times), events=EVENTS))


def test_dates_and_times_of_day_in_their_own_columns(read):
    frame = NAMED.assign(date=ARRIVAL.dt.date, time=ARRIVAL.dt.time)
    assert_right(read(frame, events=EVENTS))


def test_dates_are_never_travel_times(read):
    with pytest.raises(gt.GeotomoError, match=r"columns=\{'tt': 'arrival_time'\}"):
        read(NAMED.assign(tt=epoch(ARRIVAL)))
    frame = NAMED.assign(tt=epoch(ARRIVAL))
    assert_right(read(frame, columns={"tt": "arrival_time"}, events=EVENTS))


def test_pyoctos_events_merged_with_its_assignments(read):
    merged = PICKS.drop(columns=["origin_time", "travel_time"]).rename(
        columns={"event": "event_idx", "lon": "longitude", "lat": "latitude"}
    )
    assert_right(
        read(merged.assign(idx=0, time=epoch(ORIGIN), x=1, y=2, z=3, time_pick=epoch(ARRIVAL)))
    )


def test_local_coordinates_need_an_origin(read):
    picks = NAMED.rename(columns={"event": "event_idx"}).assign(time=epoch(ARRIVAL))
    events = pd.DataFrame({"idx": [4, 5], "time": epoch(ORIGIN)[2:].values})
    events = events.assign(x=0, y=[DEGREE / 4, 0], z=6.5)
    with pytest.raises(gt.GeotomoError, match=r"local coordinates.* origin="):
        read(picks, events=events)
    arrivals = read(picks, events=events, origin=(50.25, 30.25))
    np.testing.assert_allclose(arrivals.source_latitude, [30.5, 30.5, 30.5, 30.25])
    assert set(arrivals.source_depth.values) == {6.5}


@pytest.mark.parametrize("none", [-1, np.nan])
def test_gammas_picks_and_events(read, none):
    picks = pd.DataFrame(
        {
            "station_id": "XX." + PICKS["station"] + "..HH",
            "phase_time": ARRIVAL,
            "phase_score": [0.9, 0.5, 0.75, 1],
            "phase_type": PICKS["phase"],
            "event_index": PICKS["event"],
        }
    )
    picks = pd.concat([picks[:1].assign(event_index=none), picks])
    names = {"event": "event_index", "origin_time": "time", "depth": "depth(m)"}
    events = EVENTS.assign(depth=1000 * EVENTS["depth"], magnitude=999).rename(columns=names)
    arrivals = read(picks, events=events)
    assert_right(arrivals.assign_coords(source=arrivals.source.str.replace(r"\.0", "")))
    assert json.loads(arrivals.oddities)["picks that belong to no event, not read"] == 1
    weighted = read(picks, events=events, weights="probability")
    assert weighted.weight.values.tolist() == [0.9, 0.5, 0.75, 1]
    with pytest.raises(gt.GeotomoError, match="must first be associated"):
        read(picks.drop(columns="event_index"))


def test_events_that_do_not_fit_the_picks(read):
    picks = NAMED.assign(time=ARRIVAL)
    with pytest.warns(gt.GeotomoWarning, match=r"1 picks of events that events= does not list \(5"):
        assert read(picks, events=EVENTS[:1]).travel_time.values.tolist() == [3.5, 6.25, 4.5, 0]
    with pytest.raises(gt.GeotomoError, match=r"no event of picks\.csv"):
        read(picks, events=EVENTS.assign(event=[8, 9]))
    with pytest.raises(gt.GeotomoError, match="more than one origin"):
        read(picks, events=EVENTS.assign(event=4))


def test_seisbenchs_samples(read):
    first = PICKS[PICKS["phase"] == "P"]
    frame = pd.DataFrame(
        {
            "source_id": first["event"],
            "source_origin_time": first["origin_time"],
            "source_longitude_deg": first["lon"],
            "source_latitude_deg": first["lat"],
            "source_depth_km": first["depth"],
            "source_depth_uncertainty_km": 2,
            "station_network_code": "XX",
            "station_code": first["station"],
            "trace_start_time": ORIGIN[first.index] - pd.Timedelta(seconds=10),
            "trace_P_arrival_sample": 40 * (10 + first["travel_time"]),
            "trace_S_arrival_sample": [650, np.nan, np.nan],
        }
    )
    noise = pd.DataFrame({"station_code": ["AAA"], "trace_start_time": ORIGIN[:1]})
    frame = pd.concat([frame.astype({"source_id": object}), noise])
    with pytest.raises(gt.GeotomoError, match="give sampling_rate="):
        read(frame)
    assert_right(read(frame, sampling_rate=40))
    assert_right(read(frame.assign(trace_sampling_rate_hz=40)))
    errors = read(frame.assign(trace_dt_s=0.025, trace_S_uncertainty_s=0.5)).travel_time_std
    np.testing.assert_array_equal(errors, [np.nan, 0.5, np.nan, np.nan])


def test_weight_classes(read):
    frame = PICKS.assign(weight=[0, 1, 2, 4])
    with pytest.warns(gt.GeotomoWarning, match="weights='classes'"):
        read(frame)
    assert read(frame, weights="classes").weight.values.tolist() == [1, 0.25, 0.0625, 0]
    assert read(frame, weights="relative").weight.values.tolist() == [0, 1, 2, 4]
    assert "weight" not in read(frame, weights="ignore")
    assert read(PICKS.assign(weight=[1, 1, 0, 1])).weight.values.tolist() == [1, 1, 0, 1]
    with pytest.raises(gt.GeotomoError, match="needs a column probability"):
        read(frame, weights="probability")


def test_a_plain_longitude_that_follows_the_station(read):
    frame = NAMED.assign(time=ARRIVAL).merge(STATIONS, left_on="station", right_on="code")
    frame = frame.rename(columns={"elevation": "Elev. (m a.s.l.)"})
    assert_right(read(frame, events=EVENTS))
    with pytest.warns(gt.GeotomoWarning, match="4 picks at stations without a height"):
        read(frame.rename(columns={"Elev. (m a.s.l.)": "Höhe"}))


def test_networks_keep_stations_of_one_code_apart(read):
    frame = PICKS.assign(station="AAA", network=["XX", "XX", "YY", "YY"])
    placed = read(frame.assign(stlo=[50.25, 50.25, 50.5, 50.5], stla=30.25, stel=100))
    assert placed.receiver.values.tolist() == ["XX.AAA", "XX.AAA", "YY.AAA", "YY.AAA"]
    listed = STATIONS[:2].assign(code=["YY.AAA", "XX.AAA"])
    assert read(frame, stations=listed).receiver_longitude.values.tolist() == [
        50.5,
        50.5,
        50.25,
        50.25,
    ]


@pytest.mark.slow
def test_located_arrivals_read_back_whole(tmp_path):
    arrivals = arrivals_between(*geometry(4, 6), noise=0.02, origin_time="2020-05-06T07:08:09")
    located = arrivals.tomo.locate(gradient_model()).isel(ray=slice(3, None))
    located.tomo.to_csv(tmp_path / "a.csv")
    again = gt.read(tmp_path / "a.csv")
    for name in pd.read_csv(tmp_path / "a.csv").columns.drop("synthetic", errors="ignore"):
        np.testing.assert_array_equal(again[name], located[name], err_msg=name)


def test_origins_from_hypodds_event_list(read, tmp_path):
    (tmp_path / "event.dat").write_text(
        "20200122 3040550 30.25 50.125 5.5 1.5 0 0 0 4\n20200123 4050650 30.5 50.375 7.5 2 0 0 0 5\n"
    )
    assert_right(read(NAMED.assign(time=ARRIVAL), events="event.dat").drop_vars("magnitude"))


@pytest.mark.slow
def test_tibets_picks_read_alike_as_tomodds_files_and_as_a_table(real_data, tmp_path):
    folder = real_data / "joint/ne_tibet"
    hints = {"events": folder / "eventa.dat", "stations": folder / "stanew.dat"}
    with pytest.warns(gt.GeotomoWarning, match="38 picks given twice"):
        arrivals = gt.read(folder / "absolute.dat", **hints)
    assert (arrivals.sizes["ray"], len({*arrivals.source.values})) == (126_035, 6557)
    names = ["source", "receiver", "phase", "travel_time"]
    pd.DataFrame({name: arrivals[name] for name in names}).to_csv(tmp_path / "a.csv")
    with pytest.warns(gt.GeotomoWarning, match="38 picks given twice"):
        again = gt.read(tmp_path / "a.csv", **hints)
    for name in again.variables:
        np.testing.assert_array_equal(again[name], arrivals[name], err_msg=name)


def test_times_of_the_wrong_kind_are_caught(read):
    one_event = NAMED.assign(event=4, time=ORIGIN[0], t_pick=ARRIVAL)
    with pytest.raises(gt.GeotomoError, match="'time' has one time for all picks"):
        read(one_event)
    with pytest.raises(gt.GeotomoError, match="neither travel times nor seconds since 1970"):
        read(NAMED.assign(time=ARRIVAL.dt.strftime("%Y%m%d%H%M%S.%f")))
    with pytest.warns(gt.GeotomoWarning, match="a spreadsheet's days"):
        read(NAMED.assign(time=25_569 + epoch(ARRIVAL) / 86_400))


def test_a_bulletins_periods_and_rejected_picks(read):
    status = ["final", "Rejected", None, "final"]
    arrivals = read(PICKS.assign(period=0.25, evaluation_status=status))
    assert arrivals.weight.values.tolist() == [1, 0, 1, 1]


def test_stations_that_the_table_places_itself(read):
    frame = PICKS.assign(stlo=[50.25, 50.25, 50.5, 50.625], stla=30.25, stel=[1210, 1210, 30, 150])
    respelled = read(frame.assign(station=["AAA", "aaa", "Aaa", "CCC"]))
    assert respelled.receiver.values.tolist() == ["AAA", "AAA", "Aaa", "CCC"]
    with pytest.warns(gt.GeotomoWarning, match=r"more than one position \(AAA\)"):
        read(frame.assign(station="AAA"))
    with pytest.raises(gt.GeotomoError, match="line 2: the elevation '1,210' is ambiguous"):
        read(frame.assign(stel=["1,210", "1,210", "30", "150"]))

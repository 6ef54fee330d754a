import numpy as np
import pytest

import geotomo as gt
from geotomo.schema import PickStatus

NOON = np.datetime64("2019-03-04T12:00:00", "ns")


def bulletin(events, stations):
    """Events are (name, longitude, s after noon, magnitude); stations are (name, longitude)."""
    rows = [(*event, *station) for event in events for station in stations]
    source, longitude, seconds, magnitude, receiver, place = zip(*rows, strict=True)
    return gt.arrivals(
        source=list(source),
        source_longitude=longitude,
        source_latitude=-17,
        source_depth=8,
        origin_time=NOON + (np.array(seconds) * 1e9).astype("timedelta64[ns]"),
        magnitude=magnitude,
        receiver=list(receiver),
        receiver_longitude=place,
        receiver_latitude=-17.2,
        receiver_depth=0,
        phase="P",
        travel_time=np.full(len(rows), 10.0),
    )


FIRST = bulletin(
    [("1", 179.9, 0, 3.0), ("2", -179.8, 3, np.nan), ("3", 178, 900, 4.5)],
    [("A", 179.0), ("B", 179.5)],
)


def test_shared_events_and_picks_come_once():
    second = bulletin(
        [("1", -179.8, 2.5, 2.2), ("3", 175, 900, 5.0)], [("XX.A", 179.0), ("C", 178.5)]
    )
    merged = gt.merge_bulletins([FIRST, second])
    events = merged.tomo.events()
    assert events["pick_count"].to_dict() == {"1": 2, "2": 3, "3": 2, "2:3": 2}
    assert events["magnitude"].tolist() == [3.0, 2.2, 4.5, 5.0]
    assert merged.travel_time.values[6:].tolist() == [9.5, 9.5, 10, 10]
    assert np.flatnonzero(merged.pick_status == PickStatus.DUPLICATE).tolist() == [6]
    assert merged.tomo.stations().index.tolist() == ["A", "B", "C"]


def test_doubtful_bulletins_are_reported():
    with pytest.warns(gt.GeotomoWarning, match="are both in UTC"):
        gt.merge_bulletins([FIRST, bulletin([("9", 179.9, 3600, 3.0)], [("A", 179.0)])])
    with pytest.warns(gt.GeotomoWarning, match="kept apart"):
        merged = gt.merge_bulletins([FIRST, bulletin([("9", 179.9, 0, 3.0)], [("A", 177.0)])])
    assert merged.receiver.values[-1] == "2:A"
    with pytest.raises(gt.GeotomoError, match="bulletin 2 has no origin times"):
        gt.merge_bulletins([FIRST, FIRST.drop_vars("origin_time")])


def test_events_are_selected_by_magnitude_time_and_region():
    def names(**limits):
        return FIRST.tomo.select(**limits).tomo.events().index.tolist()

    with pytest.warns(gt.GeotomoWarning, match="1 events have no magnitude"):
        assert names(min_magnitude=3, max_magnitude=4) == ["1"]
    assert names(start_time="2019-03-04T15:30:03+03:30", end_time="2019-03-04T12:15") == ["2"]
    assert names(region=(179, -179, -18, -16)) == ["1", "2"]
    with pytest.raises(gt.GeotomoError, match="2019 is not a time"):
        names(start_time=2019)
    with pytest.raises(gt.GeotomoError, match="reversed"):
        names(start_time="2020", end_time="2019")

import json

import numpy as np
import pytest

import geotomo as gt
from tests.pair_builders import kilometres, records_of, swarm


@pytest.fixture(scope="module")
def arrivals():
    return swarm(12, stations=6)[0]


def test_each_difference_is_that_of_two_picks(arrivals):
    table = arrivals.tomo.differences().tomo.to_dataframe()
    picks = arrivals.tomo.to_dataframe().set_index(["source", "receiver", "phase"])["travel_time"]
    first, second = (
        picks[list(zip(table[end], table["receiver"], table["phase"], strict=True))].to_numpy()
        for end in ("source", "second_source")
    )
    np.testing.assert_allclose(table["differential_time"], first - second)


def test_events_are_linked_to_their_nearest_neighbours(arrivals):
    pairs = arrivals.tomo.differences(neighbours=2, max_links=8, min_links=8)
    places = kilometres(arrivals.tomo.events())
    nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1:3]
    expected = {tuple(sorted((one + 1, other + 1))) for one in range(12) for other in nearest[one]}
    ends = (pairs[end].astype(int).values for end in ("source", "second_source"))
    assert set(zip(*ends, strict=True)) == expected
    assert pairs.sizes["ray"] == 8 * len(expected)


def test_lonely_events_and_blunders_are_counted(arrivals):
    data = arrivals.isel(ray=slice(9, None)).copy(deep=True)
    data["travel_time"][20] += 9
    with pytest.warns(gt.GeotomoWarning, match="1 of 12 events are linked to no other"):
        pairs = data.tomo.differences()
    assert abs(pairs["differential_time"]).max() < 2
    assert any("too large" in text for text in json.loads(pairs.attrs["oddities"]))
    assert pairs.tomo.events().loc["1", "time_count"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_separation": "1 m"}, "raise max_separation"), ({"band": (1, 5)}, "give waveforms")],
)
def test_bad_options(arrivals, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        arrivals.tomo.differences(**options)


def test_concat_counts_from_one_origin_time(arrivals):
    shift = np.where(arrivals["source"] == "3", 0.25, 0)
    later = arrivals.assign(travel_time=arrivals["travel_time"] - shift)
    later["origin_time"] = later["origin_time"] + (shift * 1e9).astype("timedelta64[ns]")
    both = gt.concat([arrivals.tomo.differences(), later.tomo.differences()])
    np.testing.assert_allclose(*both["differential_time"].values.reshape(2, -1), atol=1e-9)
    later["origin_time"] = later["origin_time"] + np.timedelta64(1, "D")
    assert gt.concat([both, later.tomo.differences()]).sizes["event"] == 24


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.03])
def test_correlation_finds_the_delays_to_a_fraction_of_a_sample(noise):
    exact = swarm(10, stations=6, noise=0)[0]
    picked = swarm(10, stations=6, noise=0.02)[0]
    measured = picked.tomo.differences(records_of(exact, noise))
    keys = ["source", "second_source", "receiver", "phase"]
    table = measured.tomo.to_dataframe().set_index(keys)
    truth = exact.tomo.differences().tomo.to_dataframe().set_index(keys)["differential_time"]
    error = table["differential_time"] - truth[table.index]
    assert len(table) > 0.9 * len(truth)
    assert measured["is_correlation"].all()
    assert error.std() < (0.001 if noise else 0.0001)
    if noise:
        assert 0.6 < (error / table["differential_time_std"]).std() < 1.4


@pytest.mark.slow
def test_records_of_noise_or_with_gaps_give_no_time():
    exact = swarm(10, stations=6, noise=0)[0]
    records = records_of(exact, 0.01)
    values = records["waveform"].values
    values[:12] = np.nan
    values[12:24] = np.random.default_rng(0).standard_normal(values[:12].shape)
    with pytest.warns(gt.GeotomoWarning, match="without both records|linked to no other"):
        events = exact.tomo.differences(records).tomo.events()
    assert events["time_count"].iloc[0] == 0
    assert events["time_count"].iloc[1] < 0.1 * events["time_count"].iloc[2:].min()

import json

import numpy as np
import pytest

import geotomo as gt
from geotomo.summary import describe
from tests.pair_builders import as_correlations, swarm

EVENTS = """20190203 40506 41.00 14.00 7.0 1.2 0.1 0.2 0.03 71
20190204 23595999 41.01 14.00 7.5 1.4 0.1 0.2 0.03 72
20190205 1020304 41.02 14.00 7.2 0.8 0.1 0.2 0.03 73
"""
CC = "# 71 72 0.02\nAAA 0.15 0.9 P\nBBB -0.25 0.5 S\n#71 73 -999\nAAA 0.3 1 P\n# 72 73 0\nBBB 0.5 1 P\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "event.sel").write_text(EVENTS)
    (tmp_path / "station.sel").write_text("AAA 41.2 14.1 120\nBBB 40.8 13.9 340\n")

    def read(text, encoding="ascii", **hints):
        (tmp_path / "dt").write_bytes(text.encode(encoding))
        return gt.read(tmp_path / "dt", **hints)

    return read


@pytest.fixture(scope="module")
def pairs():
    return swarm(20, stations=6)[0].tomo.differences()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(CC, "ascii"), (CC.replace("\n", "\r\n\r\n"), "utf-16"), ("My times\n" + CC, "utf-8-sig")],
)
def test_corrections_are_applied_and_void_pairs_left_out(read, text, encoding):
    with pytest.warns(gt.GeotomoWarning, match="1 pairs whose origin time correction is -999"):
        data = read(text, encoding, sign="12")
    np.testing.assert_allclose(data["differential_time"], [0.13, -0.27, 0.5])
    np.testing.assert_allclose(data["weight"], [0.81, 0.25, 1])
    assert list(data["second_source"].values) == ["72", "72", "73"]
    assert str(data["event_time"].values[0]).startswith("2019-02-03T00:04:05.06")
    assert describe(data).startswith("differential times: ray 3, event 3, station 2")


def test_what_the_lists_lack_is_reported(read):
    with pytest.warns(gt.GeotomoWarning, match=r"stations \(CCC\).*without a position \(99\)"):
        data = read("# 71 72\nAAA 3.5 3.25 1 P\nCCC 4 4 1 P\n# 71 99\nAAA 3.5 3 1 P\n")
    np.testing.assert_allclose(data["differential_time"], [0.25, 0, 0.5])
    assert not data["is_correlation"].any()


@pytest.mark.parametrize("line", ["BBB 4.x 4 1 P", "BBB 4 1 P", "72 73", "# 7x 73"])
def test_a_bad_line_is_named_or_skipped(read, line):
    text = f"# 71 72\nAAA 3.5 3.25 1 P\n{line}\n"
    with pytest.raises(gt.GeotomoError, match="dt, line 3"):
        read(text)
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        assert read(text, bad_rows="skip").sizes["ray"] == 1


def test_the_opposite_sign_is_found_from_the_catalogue(pairs, tmp_path):
    as_correlations(pairs).tomo.write_differences(tmp_path / "a.cc")
    as_correlations(pairs).tomo.write_differences(tmp_path / "b.cc", sign="21")
    usual = gt.read(tmp_path / "a.cc")
    with pytest.warns(gt.GeotomoWarning, match="reversed"):
        reverse = gt.read(tmp_path / "b.cc")
    np.testing.assert_array_equal(usual["differential_time"], reverse["differential_time"])
    np.testing.assert_allclose(usual["differential_time"], pairs["differential_time"], atol=1e-6)
    with pytest.warns(gt.GeotomoWarning, match="contradict"):
        gt.read(tmp_path / "b.cc", sign="12")


def test_names_and_clock_times_survive_rounding_of_the_origins(pairs, tmp_path):
    named = pairs.assign_coords(
        {name: "ev/" + pairs[name].variable for name in ("event", "source", "second_source")}
    )
    named["event_time"] = named["event_time"] + np.arange(20) * np.timedelta64(1700, "us")
    named.tomo.write_differences(tmp_path / "dt.ct.gz")
    back = gt.read(tmp_path / "dt.ct.gz")
    assert any("names restored" in text for text in json.loads(back.attrs["oddities"]))
    assert abs(back["differential_time"] - named["differential_time"].values).max() > 0.003
    both = gt.concat([named, back])["differential_time"].values
    np.testing.assert_allclose(*both.reshape(2, -1), atol=2e-6)
    with pytest.raises(gt.GeotomoError, match=r"write them to dt\.ct"):
        named.tomo.write_differences(tmp_path / "dt.cc")


def test_a_selection_comes_back_from_a_store_and_a_table(pairs, tmp_path):
    part = pairs.isel(ray=(pairs["phase"] == "S").values)
    part.tomo.save(tmp_path / "pairs.zarr")
    part.tomo.to_csv(tmp_path / "pairs.csv")
    expected = part.tomo.to_dataframe()
    for back in (gt.open(tmp_path / "pairs.zarr"), gt.read(tmp_path / "pairs.csv")):
        assert back.tomo.to_dataframe()[expected.columns].equals(expected)
        assert back.attrs["synthetic"]

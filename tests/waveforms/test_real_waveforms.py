"""Real records and correlations, against the peers' results on them."""

import numpy as np
import obspy
import pytest
from scipy.signal import hilbert

import geotomo as gt
from geotomo.waveforms import preprocessing
from geotomo.waveforms.datasets import as_records
from tests import wave_references as references


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "waveforms"


def test_aftans_pair(folder):
    for points in references.aftan_pair(folder).values():
        assert points["difference"].median(skipna=False) < 0.005


def test_sweden(folder):
    for name, points in references.sweden(folder).items():
        picked = points.dropna(subset="difference")
        assert picked["difference"].median() < (0.01 if "group" in name else 0.005), name
        assert len(picked) >= 0.7 * len(points), name
        assert picked["file"].nunique() >= 45, name


def test_sweden_reaches_a_map(folder):
    picks = gt.read(folder / "sweden_noise/ZZ/*").tomo.ftan([4, 7], velocity_type="phase")
    assert picks.velocity.std("ray").max() < 0.05  # no path is on a wrong branch
    model = picks.tomo.invert()
    covered = model.velocity.where(model.ray_count > 2)
    np.testing.assert_allclose(covered.mean(["latitude", "longitude"]), [3.23, 3.31], atol=0.05)
    assert (model.rms_residual < 0.4).all()


def test_oaxaca(folder):
    for name, points in references.oaxaca(folder).items():
        assert points["difference"].median() < 0.01, name
        assert points["difference"].notna().mean() > 0.7, name


def test_the_swiss_records_show_rayleigh_and_love_waves(folder):
    records = gt.read(folder / "swiss_continuous/*.processed.*")
    stack = records.tomo.correlate(periods=(5, 25)).tomo.stack(part="symmetric")
    envelope = np.abs(hilbert(stack.cross_correlation.sel(component=["ZZ", "TT"])[:, 0]))
    assert stack.day_count.values.ravel().tolist() == [4, 4, 4]
    np.testing.assert_allclose(envelope.argmax(axis=1), [55, 48], atol=1)
    phase = stack.tomo.ftan([8, 10, 12], velocity_type="phase").velocity
    for wave in ("rayleigh", "love"):
        frequency, average = np.loadtxt(
            folder / f"swiss_continuous/Average_phase_velocity_{wave}"
        ).T
        np.testing.assert_allclose(
            phase.sel(wave=wave)[0], np.interp(1 / phase.period, frequency, average), rtol=0.05
        )


def test_response_removal_agrees_with_obspy(folder):
    files = folder / "california_raw_day"
    records, traces = as_records(gt.read(files / "*.ms", stations=files / "*.xml"), "test")
    hour = records.waveform[0, :144_000].values
    sensors = preprocessing.sensors(
        traces[:1], traces["start_time"][0], 0.025, preprocessing.response_table(records)
    )
    ours = preprocessing.recover_motion(
        [hour], sensors, preprocessing.Sampling(0.025, len(hour), (0.5, 20))
    )[0]
    theirs = obspy.read(files / "CICCA*.ms")[0]
    theirs.data = theirs.data[:144_000]
    inventory = obspy.read_inventory(files / "CI_CCA.xml")
    theirs.detrend().remove_response(inventory, water_level=None, pre_filt=(0.025, 0.05, 2, 2.4))
    middle = slice(10_000, -10_000)
    assert np.std((ours - theirs.data)[middle]) < 0.002 * np.std(theirs.data[middle])
    assert records.tomo.correlate().tomo.stack().component == "NN"


def test_odd_headers_and_yaos_text(folder):
    odd = gt.read(folder / "odd_headers/*")
    np.testing.assert_allclose(odd.distance, [176.2, 218.0, 294.9], rtol=0.004)
    assert odd.source.values.tolist() == ["I03D", "J45A", "FN19C"]
    assert odd.day_count.values.tolist() == [1852, 145, 226]
    assert 2.6 < odd.tomo.ftan([10]).velocity[0] < 3.2
    tibet = gt.read(folder / "tibet_text/Z.*").tomo.ftan([15, 20, 30])
    assert tibet.velocity.count() >= 12
    assert np.abs(tibet.velocity - 2.95).max() < 0.3


def test_nevadas_regional_records_give_faster_love_than_rayleigh_waves(folder):
    picks = gt.read(folder / "nevada_regional/*").tomo.ftan([6, 8, 10])
    median = picks.velocity.median(["ray", "period"])
    assert 2.5 < median.sel(wave="rayleigh") < median.sel(wave="love") < 3.5


@pytest.mark.parametrize("name", ["swiss-continuous", "california-raw-day", "sweden-noise-tt"])
def test_catalog_entries_open(real_data, name):
    assert gt.schema.kind_of(gt.catalog.open(name)) == "waveforms"

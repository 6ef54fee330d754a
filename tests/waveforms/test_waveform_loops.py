"""The fast loops of correlation and FTAN, against their plain definitions."""

import numpy as np
import pytest

from geotomo.waveforms.cross_spectra import normalise, running_mean
from geotomo.waveforms.cycle_ambiguity import _quantiles


@pytest.mark.parametrize("count", [1, 2, 7, 8, 50])
@pytest.mark.parametrize("half", [0, 1, 3, 4, 7, 60])
def test_running_means_reach_as_far_as_the_series(count, half):
    values = np.random.default_rng(count).random(count, dtype=np.float32)
    expected = [values[max(at - half, 0) : at + half + 1].mean() for at in range(count)]
    np.testing.assert_allclose(running_mean(values, half), expected, rtol=1e-6)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("half", [0, 10])
def test_motion_is_divided_by_its_mean_size_outside_gaps(channels, half):
    series = np.random.default_rng(0).standard_normal((channels, 101), dtype=np.float32)
    series[:, 40:45] = np.nan
    size = np.linalg.norm(series, axis=0)
    expected = np.full_like(series, np.nan)
    for at in np.flatnonzero(np.isfinite(size)):
        expected[:, at] = series[:, at] / np.nanmean(size[max(at - half, 0) : at + half + 1])
    normalise(series, half)
    np.testing.assert_allclose(series, expected, rtol=1e-5)


def test_quantiles_skip_missing_values():
    columns = np.random.default_rng(0).random((9, 9))
    columns[np.triu_indices(9, 1)] = np.nan
    shares = [0, 0.16, 0.5, 0.84, 1]
    np.testing.assert_allclose(_quantiles(columns, shares), np.nanquantile(columns, shares, axis=0))

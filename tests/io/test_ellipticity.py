import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt

GEOPSY = """# GEOPSY output version 1.1
# Number of windows = 12
# f0 from average\t2
# Frequency\tAverage\tMin\tMax
1\t1.5\t1.2\t1.875
2\t4\t3.2\t5
"""


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (Hz),H/V,std\n1,1.5,0.15\n2,4,0.4\n4,,\n",
        "period;ellipticity;error (%)\n0,5;4,0;10\n1,0;1,5;10\n",
    ],
)
def test_a_table_of_ratios(tmp_path, text):
    (tmp_path / "hv.csv").write_text(text)
    curve = gt.read(tmp_path / "hv.csv")
    assert curve.period.values.tolist() == [0.5, 1]
    np.testing.assert_allclose([curve.ellipticity, curve.ellipticity_std], [[4, 1.5], [0.4, 0.15]])
    curve.tomo.to_csv(tmp_path / "again.csv")
    xr.testing.assert_equal(gt.read(tmp_path / "again.csv"), curve)


def test_other_headings_can_be_named():
    table = pd.DataFrame({"f": [1.0, 2], "amplitude": [1.5, 4]})
    curve = gt.read(table, columns={"amplitude": "ellipticity"})
    assert curve.ellipticity.values.tolist() == [4, 1.5]


def test_geopsy(tmp_path):
    (tmp_path / "site.hv").write_text(GEOPSY)
    with pytest.warns(gt.GeotomoWarning, match="Love and body waves"):
        curve = gt.read(tmp_path / "site.hv")
    np.testing.assert_allclose(curve.ellipticity_std / curve.ellipticity, np.log(1.25))


def test_a_signed_ratio_is_refused_with_its_line(tmp_path):
    (tmp_path / "hv.csv").write_text("frequency,hv\n1,1.5\n2,-4\n")
    with pytest.raises(gt.GeotomoError, match=r"line 3.*above 0"):
        gt.read(tmp_path / "hv.csv")


def test_ratios_beside_velocities_are_not_dropped_in_silence(tmp_path):
    (tmp_path / "both.csv").write_text("period,velocity,H/V\n1,1.5,0.8\n2,2,1.1\n")
    with pytest.warns(gt.GeotomoWarning, match="file of its own"):
        gt.read(tmp_path / "both.csv")

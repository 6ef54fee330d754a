import subprocess
import sys

import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main

BACK_PROJECTION = '''
import numpy as np
import xarray as xr

def invert(data, *, floor=1e-9):
    """Mean path slowness in each cell."""
    kernel = data.tomo.kernel_array()
    weight = kernel * data.velocity.notnull()
    slowness = (weight / data.velocity).sum("ray") / (weight.sum("ray") + floor)
    velocity = (1 / slowness.where(slowness > 0)).compute().drop_attrs()
    return xr.Dataset({"velocity": velocity})
'''


def test_a_plain_function_is_found_by_name(install, picks, capsys):
    install("backproject", BACK_PROJECTION, "[geotomo.methods]\nmean = backproject:invert\n")
    model = picks.tomo.invert("mean", spacing=1)
    assert model.velocity.attrs["units"] == "km/s"
    assert model.attrs["options"] == '{"floor": 1e-09}'
    assert model.velocity.sel(period=10).mean() == pytest.approx(3, rel=0.01)
    assert main(["methods"]) == 0
    assert "Mean path slowness" in capsys.readouterr().out


def test_a_broken_plugin_breaks_only_itself(install, picks, capsys):
    install("shattered", "import absent_library", "[geotomo.methods]\nbad = shattered:invert\n")
    with pytest.raises(gt.GeotomoError, match=r"'bad'.*absent_library"):
        picks.tomo.invert("bad")
    assert "velocity" in picks.tomo.invert("tikhonov", spacing=1)
    assert main(["methods"]) == 0
    listed = capsys.readouterr().out
    assert "broken" in listed
    assert "dispersion picks -> map" in listed


def test_name_clashes_and_misspellings(install, picks):
    with pytest.raises(gt.GeotomoError, match="did you mean 'tikhonov'"):
        picks.tomo.invert("tikonov")
    install("rival", "", "[geotomo.methods]\ntikhonov = rival:invert\n")
    with pytest.raises(
        gt.GeotomoError, match="claimed by geotomo_tikhonov:invert and rival:invert"
    ):
        picks.tomo.invert("tikhonov")


def test_a_declaration_earns_units_and_validation(picks, model):
    @gt.method(takes="dispersion picks", gives="map", units={"value": "km/s"})
    def uniform(data, *, value):
        shape = data.sizes["latitude"], data.sizes["longitude"]
        grid = data[["latitude", "longitude"]]
        return grid.assign(velocity=(("latitude", "longitude"), np.full(shape, value)))

    assert picks.tomo.invert(uniform, value="2500 m/s").velocity.max() == 2.5
    with pytest.raises(gt.GeotomoError, match="'uniform' returned a bad result: velocity is -1"):
        picks.tomo.invert(uniform, value=-1)
    with pytest.raises(gt.GeotomoError, match="needs the option value"):
        picks.tomo.invert(uniform)
    with pytest.raises(gt.GeotomoError, match="uniform: expected dispersion picks"):
        model.tomo.invert(uniform, value=3)


READER = """
import pandas as pd
import geotomo as gt

@gt.reader(recognise=lambda source: source.rows[0].fields == ["HOUSE", "FORMAT"])
def read(source, *, scale=1):
    names = ["source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude"]
    values = source.numbers(source.data_rows, names)
    return pd.DataFrame(values, columns=names).assign(velocity=3 * scale)
"""


def test_a_reader_plugin(install, tmp_path):
    install("house", READER, "[geotomo.readers]\nhouse = house:read\n")
    (tmp_path / "a.txt").write_text("HOUSE FORMAT\n50 30 51,5 31\n")
    picks = gt.read(tmp_path / "a.txt", period=5, scale=1.5)
    assert (picks.velocity.item(), picks.receiver_longitude.item()) == (4.5, 51.5)


def test_importing_geotomo_loads_nothing_heavy():
    heavy = "{'numba', 'cartopy', 'obspy', 'matplotlib', 'geotomo_tikhonov'}"
    script = f"import sys, geotomo; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"

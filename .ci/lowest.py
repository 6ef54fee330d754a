"""The lowest versions that pyproject.toml allows: list them, or try geotomo on them."""

import re
import sys
import tempfile
import tomllib
from pathlib import Path

EXTRAS = ("http", "icechunk", "s3", "tables")


def list_versions() -> None:
    """Print each direct dependency, pinned to its lower bound, as pip's requirements."""
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text()
    project = tomllib.loads(text)["project"]
    requirements = list(project["dependencies"])
    for extra in EXTRAS:
        requirements += project["optional-dependencies"][extra]
    for requirement in requirements:
        pinned, count = re.subn(r">=", "==", requirement, count=1)
        if not count:
            sys.exit(f"{requirement} has no lower bound")
        print(pinned)


def try_files(folder: Path) -> None:
    """Read a synthetic SAC and QuakeML file, and save and open each kind of store."""
    import icechunk
    import numpy as np
    import obspy
    import xarray as xr
    from obspy.core import event as quakeml

    import geotomo as gt

    start = obspy.UTCDateTime(2021, 3, 4)
    samples = np.sin(np.arange(200, dtype="float32"))
    header = {"network": "XX", "station": "ONE", "channel": "BHZ", "starttime": start}
    header["sac"] = {"stla": 35.0, "stlo": 51.0, "stel": 0.0}
    obspy.Trace(samples, header).write(str(folder / "one.sac"), "SAC")
    records = gt.read(folder / "one.sac")
    np.testing.assert_allclose(records["waveform"].values.ravel(), samples)

    stream = quakeml.WaveformStreamID("XX", "ONE")
    pick = quakeml.Pick(time=start + 7.5, phase_hint="P", waveform_id=stream)
    origin = quakeml.Origin(time=start, latitude=35.3, longitude=51.2, depth=9000)
    origin.arrivals = [quakeml.Arrival(pick_id=pick.resource_id, phase="P")]
    catalogue = quakeml.Catalog([quakeml.Event(origins=[origin], picks=[pick])])
    catalogue.write(str(folder / "one.xml"), "QUAKEML")
    (folder / "stations.csv").write_text("station,latitude,longitude,elevation_m\nONE,35,51,0\n")
    arrivals = gt.read(folder / "one.xml", stations=folder / "stations.csv")
    np.testing.assert_allclose(arrivals["travel_time"], [7.5])

    session = icechunk.Repository.create(icechunk.in_memory_storage()).writable_session("main")
    for target in (folder / "a.zarr", folder / "a.zip", folder / "a.nc", session.store):
        for data in (records, arrivals):
            data.tomo.save(target, overwrite=True)
            gt.open(target).tomo.save(target, overwrite=True)
            xr.testing.assert_equal(gt.open(target).load(), data)
    plain = xr.open_zarr(folder / "a.zarr")
    for _ in range(2):
        plain.tomo.save(folder / "a.zarr", overwrite=True)
    xr.testing.assert_equal(gt.open(folder / "a.zarr").load(), arrivals)
    print("the lowest versions read SAC and QuakeML, and save and open stores")


if __name__ == "__main__":
    if sys.argv[1:] == ["list"]:
        list_versions()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            try_files(Path(scratch))

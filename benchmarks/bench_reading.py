"""CPU time and peak memory of `gt.read` on a synthetic CSV of picks, beside an earlier release.

    GEOTOMO_RELEASE=/the/release python benchmarks/bench_reading.py [PICKS [RELEASE_PICKS]]

Each read has a new process. Its peak memory is the whole process's, Python and imports included.
The release reads a tenth as many picks by default, as a million cost it gigabytes.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

PICKS_AN_EVENT = 20
STATIONS = 200
LAYOUTS = {
    "travel times": "event origin_time lon lat depth station stlo stla stel phase travel_time",
    "ISO times": "event origin_time lon lat depth station phase arrival_time",
    "GaMMA": "station_id phase_time phase_score phase_type phase_amplitude event_index",
}
# VmHWM starts afresh in a new process; ru_maxrss would inherit this one's.
READ = """
import json, re, resource, sys, time, warnings
import geotomo as gt
warnings.simplefilter("error", gt.GeotomoWarning)
read = gt.read
imported = time.process_time()
picks = read(sys.argv[1], **json.loads(sys.argv[2])).sizes["ray"]
total = time.process_time()
try:
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([picks, total - imported, total, peak / 1e9]))
"""


def write_catalogue(folder: Path, count: int) -> None:
    """A file of picks for each layout, with the stations and the events beside them."""
    random = np.random.default_rng(0)
    size = count // PICKS_AN_EVENT
    stations = pd.DataFrame(
        {
            "station": [f"S{number:03}" for number in range(STATIONS)],
            "stlo": random.uniform(20, 22, STATIONS).round(4),
            "stla": random.uniform(40, 42, STATIONS).round(4),
            "stel": random.integers(0, 2000, STATIONS),
        }
    )
    start = np.datetime64("2020-01-01", "ms") + np.cumsum(random.integers(1e4, 1e6, size))
    events = pd.DataFrame(
        {
            "event": np.arange(size),
            "origin_time": start.astype(str),
            "lon": random.uniform(20, 22, size).round(4),
            "lat": random.uniform(40, 42, size).round(4),
            "depth": random.uniform(1, 30, size).round(2),
        }
    )
    event, place = np.divmod(np.arange(size * PICKS_AN_EVENT), PICKS_AN_EVENT)
    station = (random.integers(0, STATIONS, size)[event] + place // 2) % STATIONS
    picks = events.iloc[event].reset_index(drop=True)
    picks = picks.join(stations.iloc[station].reset_index(drop=True))
    across = np.hypot(84 * (picks["lon"] - picks["stlo"]), 111 * (picks["lat"] - picks["stla"]))
    time = (np.hypot(across, picks["depth"]) / np.where(place % 2, 3.5, 6.0)).round(3)
    arrival = (start[event] + (1000 * time).round().to_numpy(int)).astype(str)
    phase = np.where(place % 2, "S", "P")
    picks = picks.assign(
        phase=phase,
        travel_time=time,
        arrival_time=arrival,
        station_id="XX." + picks["station"] + "..HH",
        phase_time=arrival,
        phase_score=random.uniform(0.3, 1, len(picks)).round(3),
        phase_type=phase,
        phase_amplitude=random.integers(1, 9999, len(picks)),
        event_index=event,
    )
    stations.to_csv(folder / "stations.csv", index=False)
    events.to_csv(folder / "events.csv", index=False)
    for name, columns in LAYOUTS.items():
        picks[columns.split()].to_csv(folder / f"{name}.csv", index=False)


def measure(folder: Path, layout: str, tree: Path) -> str:
    hints = {"events": "events.csv"} if layout == "GaMMA" else {}
    done = subprocess.run(
        [sys.executable, "-c", READ, str(folder / f"{layout}.csv"), json.dumps(hints)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(tree), "GEOTOMO_PROGRESS": "0"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        return f"not read: {done.stderr.splitlines()[-1][:100]}"
    picks, reading, total, peak = json.loads(done.stdout)
    return f"{picks:>9,} picks {reading:6.2f} CPU s ({total:.2f} with imports) {peak:5.2f} GB"


def main(count: int = 1_000_000, release_count: int | None = None) -> None:
    trees = {"this": Path(__file__).resolve().parents[1]}
    runs = {count: dict(trees)}
    if release := os.environ.get("GEOTOMO_RELEASE"):
        runs[release_count or count // 10] = trees | {"release": Path(release).resolve()}
    for size, chosen in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            write_catalogue(Path(folder), size)
            for layout in LAYOUTS:
                for name, tree in chosen.items():
                    print(f"{layout:13} {name:8} {measure(Path(folder), layout, tree)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

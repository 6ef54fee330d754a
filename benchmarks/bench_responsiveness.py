"""How soon geotomo starts, and how soon it stops."""

import signal
import subprocess
import sys
import tempfile
import time

from harness import data, main, report

_IMPORT = """
import time
start = time.process_time()
import xarray
middle = time.process_time()
import geotomo
print(middle - start, time.process_time() - middle)
"""


def _python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, text=True, **options
    )
    return done.stdout


def importing():
    times = [[float(word) for word in _python("-c", _IMPORT).split()] for _ in range(5)]
    xarray, geotomo = map(min, zip(*times, strict=True))
    report("importing geotomo, over importing xarray", 100 * geotomo / xarray, "%", most=25)


def _jobs():
    usa, volcano = data("dispersion/usa/*.txt*"), data("arrivals/uturuncu")
    picks = f"data = gt.read({str(usa)!r}, period=10)"
    arrivals = f"data = gt.read({str(volcano / 'rays.dat')!r})"
    two = f"{picks}; data = gt.concat([data, data.assign_coords(period=[20.0])])"
    maps = (
        "data = gt.synthetic.checkerboard(gt.grid((0, 20, 0, 20), 0.25, depths=[0, 30, 40, "
        "120]), 2, "
        "background=gt.model_1d(depth=[0, 120], vp=[5.5, 8.2])).tomo.dispersion(range(5, 60, "
        "5)).load()"
    )
    chains = "depths=range(0, 60, 4), spacing=1, samples=10**6, checkpoint='chains.zarr'"
    return {
        "tikhonov": (two, "data.tomo.invert('tikhonov', spacing=0.25)"),
        "yanovskaya": (two, "data.tomo.invert('yanovskaya', spacing=0.5)"),
        "bootstrap": (picks, "data.tomo.bootstrap(spacing=0.5)"),
        "lotos": (arrivals, "data.tomo.invert('lotos', spacing='3 km')"),
        "depth": (maps, "data.tomo.invert('depth')"),
        "transdimensional": (
            f"{two}.isel(ray=slice(0, None, 200))",
            f"data.tomo.invert('transdimensional', {chains})",
        ),
    }


def _interrupted(prepare, work, after, folder):
    """The seconds from Ctrl-C to the end of the process."""
    code = f"import geotomo as gt; {prepare}; print('ready', flush=True); {work}"
    with open(f"{folder}/log", "w+") as log:
        process = subprocess.Popen(
            [sys.executable, "-u", "-c", code],
            cwd=folder,
            stdout=log,
            stderr=log,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        with open(log.name) as written:
            while process.poll() is None and "ready" not in written.read():
                time.sleep(0.1)
            time.sleep(after)
            if process.poll() is not None:
                sys.exit(f"{work} ended before it could be interrupted:\n{written.read()[-2000:]}")
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.wait()
            return time.perf_counter() - start


def interrupting():
    for name, (prepare, work) in _jobs().items():
        with tempfile.TemporaryDirectory() as folder:
            _interrupted(prepare, work, 4, folder)  # compiling cannot be interrupted
            seconds = max(_interrupted(prepare, work, after, folder) for after in (4, 8))
        report(f"{name}: from Ctrl-C to the end of the process", seconds, "s", most=5)


if __name__ == "__main__":
    main(importing, interrupting)

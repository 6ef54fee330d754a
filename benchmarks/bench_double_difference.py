"""Double differences: Calaveras beside hypoDD, errors that hold, and 100,000 events."""

import sys
import warnings
from functools import partial
from pathlib import Path

from harness import data, has, isolated, main, report, timed

# isort: split
import numpy as np

import geotomo as gt
from geotomo.studies.calaveras import read_differences, score, split_pairs

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import pair_builders as swarms

warnings.simplefilter("ignore", gt.GeotomoWarning)


def calaveras():
    """hypoDD takes 8 CPU s with the correlations and 2 s on picks alone."""
    folder = data("arrivals/calaveras")
    model = gt.read(folder / "hypoDD.inp")
    (correlations, picks), seconds = timed(partial(read_differences, folder), 2)
    report("reading dt.cc and dt.ct", seconds, "CPU s")
    training, held_out = split_pairs(correlations)
    report("held-out residual of the catalogue", 1000 * score(model, held_out), "ms")
    for name, datasets, peer, target, limit in (
        ("picks alone", [picks], "hypodd_catalogue_only.reloc", 6.0, None),
        ("with correlations", [picks, training], "hypodd_heldout_fold0.reloc", 2.6, 4),
    ):
        result, seconds = timed(partial(gt.invert, datasets, start=model), 2)
        report(f"{name}: held-out residual", 1000 * score(result, held_out), "ms", most=target)
        theirs = split_pairs(gt.read(folder / "dt.cc", events=peer))[1]
        report("  hypoDD's", 1000 * score(model, theirs), "ms")
        report("  time, with errors", seconds, "CPU s", most=limit)


def errors():
    """Synthetic swarms timed by eikonalfm through 3% anomalies, and relocated without them."""
    if not has("eikonalfm"):
        return
    for noise in (0.02, 0.001):
        sizes = []
        for seed in range(3):
            arrivals, true = swarms.swarm(80, noise=noise, contrast=0.03, blunders=0.03, seed=seed)
            events = arrivals.tomo.differences().tomo.invert(start=swarms.graded_model())
            events = events.tomo.events()
            offsets = swarms.centred(swarms.kilometres(events) - true)
            sizes.append(np.abs(offsets) / events[swarms.ERRORS].to_numpy())
        label = f"picks to {1000 * noise:g} ms: truth within"
        report(f"{label} one error", 100 * np.less(sizes, 1).mean(), "%", 55, 85)
        report(f"{label} two errors", 100 * np.less(sizes, 2).mean(), "%", 85)


def relocate_province(count):
    arrivals, true = swarms.province(count)
    pairs, pairing = timed(arrivals.tomo.differences)
    del arrivals
    result, relocating = timed(partial(gt.invert, pairs, start=swarms.graded_model()))
    distance = np.linalg.norm(swarms.kilometres(result.tomo.events()) - true, axis=1)
    return pairs.sizes["ray"], pairing, relocating, np.median(distance)


def scale():
    (rows, pairing, relocating, distance), memory = isolated(relocate_province, 100_000)
    report("100,000 synthetic events: differences", rows / 1e6, "million", least=10)
    report("  making them", pairing, "CPU s")
    report("  and relocating, with errors", pairing + relocating, "CPU s", most=600)
    report("  peak memory", memory, "GB", most=4)
    report("  median distance from the truth", 1000 * distance, "m")


if __name__ == "__main__":
    main(calaveras, errors, scale)

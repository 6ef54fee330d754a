"""A checkerboard test of local earthquake tomography at the size of the Zagros study."""

from pathlib import Path

import pandas as pd

import geotomo as gt
from geotomo.catalog.recipes.zagros import synthetic_arrivals, true_model
from geotomo.catalog.references import shipped
from geotomo.studies.output import save_figure, save_table

DEPTHS = (20, 45, 70)


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """7,783 synthetic events at 67 stations; ±5% blocks, 100 km wide and 30 km high."""
    truth = true_model()
    picks = synthetic_arrivals(seed)
    model = picks.tomo.invert(
        "lotos",
        start=shipped("zagros-model"),
        spacing="10 km",
        vertical_spacing="5 km",
        iterations=5,
        max_residual=(1, 1.5),
        min_picks=7,
        uncertainty=False,
        seed=seed,
    )
    model.tomo.save(folder / "zagros_synthetic.zarr", overwrite=True)

    scored = model.tomo.compare(truth)
    panels = {
        "Truth": scored.assign(dvp=scored["true_dvp"], ray_count=scored["ray_count"] * 0 + 10)
        .tomo.fields()
        .sel(depth=20)
    }
    panels |= {f"{depth} km": model.sel(depth=depth, method="nearest") for depth in DEPTHS}
    save_figure(
        gt.plot.side_by_side(panels, "dvp", columns=2, min_rays=10), folder / "zagros_p.png"
    )
    save_figure(model.tomo.plot.recovery(truth, variable="dvs", depth=20), folder / "zagros_s.png")
    ends = [(47.5, 31.5), (54.5, 31.5)]
    save_figure(model.tomo.plot.section("dvp", profile=ends), folder / "zagros_section.png")
    save_figure(model.tomo.plot.convergence(), folder / "zagros_convergence.png")
    save_table(model.tomo.table("iterations").reset_index(), folder / "zagros_iterations.csv")
    scores = scored[["correlation", "covered_share"]].sel(depth=list(DEPTHS), method="nearest")
    table = pd.DataFrame(
        {
            name: scores[name].reset_coords(drop=True).to_series()
            for name in ("correlation", "covered_share")
        }
    )
    return save_table(table.reset_index(), folder / "zagros.csv")

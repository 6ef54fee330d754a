"""The hint `weights=`: what a table's column of weights means."""

import numpy as np

from geotomo.errors import GeotomoError, choice
from geotomo.io.accounting import caution, note
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table

# The columns that each meaning reads, in order of preference.
_COLUMNS = {
    None: ("weight", "weight_class"),
    "relative": ("weight",),
    "classes": ("weight_class", "weight", "quality"),
    "probability": ("probability",),
    "ignore": (),
}
_UNUSED_CLASS = 4
_LAST_CLASS = 9


def read_weights(
    table: Table, columns: dict[str, Column], weights: str | None, prefix: str = ""
) -> np.ndarray | None:
    """Relative inverse variances, if any. The columns that are not read leave `columns`.

    In a table with a row for each station, `prefix` is that of one phase's columns.
    """
    if weights is not None:
        weights = choice("weights", weights, [word for word in _COLUMNS if word])
    name = next((name for name in _COLUMNS[weights] if prefix + name in columns), None)
    if name is None and weights not in (None, "ignore") and not prefix:
        raise GeotomoError(
            f"weights={weights!r} needs a column {_COLUMNS[weights][0]}, which "
            f"{table.source.name} does not have; columns= can name one"
        )
    if prefix + "probability" in columns and name is None and weights is None:
        note("columns of probabilities, which weights='probability' would use")
    for other in {"weight", "weight_class", "quality", "probability"} - {name}:
        if weights != "ignore":
            columns.pop(prefix + other, None)
    if name is None:
        return None
    column = columns[prefix + name]
    values = table.numbers(column)
    if not prefix and not np.isnan(values).all():
        note("picks without a weight, which count as 1", np.isnan(values).sum())
    if weights == "classes" or name == "weight_class":
        table.reject(
            ~np.isin(values, range(_LAST_CLASS + 1)) & ~np.isnan(values),
            lambda at: f"the weight class is {values[at]:g}, not 0 (best) to 4 (unused)",
        )
        # Each class doubles the error, as in VELEST.
        return np.where(values >= _UNUSED_CLASS, 0.0, 0.25 ** values.clip(0, _UNUSED_CLASS))
    if name == "probability":
        table.reject(
            (values < 0) | (values > 1),
            lambda at: f"the probability is {values[at]:g}, outside 0 to 1",
        )
    elif weights is None and "pick_status" not in columns and _are_like_classes(values):
        caution(
            "weights that look like classes, where 0 is best, but are read as inverse variances, "
            "where 0 is unused: give weights='classes', or weights='relative' if that is right",
            np.isfinite(values).sum(),
        )
    return values


def _are_like_classes(values: np.ndarray) -> bool:
    """Whole numbers to 4, or 9, other than ones with a few picks switched off."""
    values = values[np.isfinite(values)]
    if not values.size or not np.isin(values, [*range(_UNUSED_CLASS + 1), _LAST_CLASS]).all():
        return False
    return bool((values.max() > 1 and np.ptp(values) > 0) or (values == 0).mean() >= 0.3)

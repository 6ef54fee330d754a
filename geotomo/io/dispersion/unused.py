"""Reporting what the readers of fixed layouts pass over."""

from collections import Counter
from collections.abc import Iterable, Sequence

from geotomo.errors import listing
from geotomo.io.accounting import caution, note
from geotomo.io.text.fields import Row


def report_extra_fields(rows: Sequence[Row], columns: Sequence[str], serious: bool = False) -> None:
    """Count the rows that go on after the columns of their format.

    If `serious`, further numbers get a warning, as they may be errors, weights or flags.
    """
    width = len(columns)
    extra = [row.fields[width] for row in rows if len(row.fields) > width]
    numbers = sum(field.lstrip("+-.")[:1].isdigit() for field in extra) if serious else 0
    caution(f"rows with numbers after their {columns[-1]}, which are not used", numbers)
    note(f"rows with fields after their {columns[-1]}, which are not used", len(extra) - numbers)


def report_repeated_periods(periods: Iterable[float]) -> None:
    """Warn of a list that has a period twice, which is usually a typing error."""
    repeated = [period for period, count in Counter(periods).items() if count > 1]
    caution(
        f"periods that are listed more than once ({listing(map(float, repeated))} s), so that "
        "their measurements are taken as repeats",
        len(repeated),
    )

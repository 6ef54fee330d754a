"""Files and stores."""

from typing import TYPE_CHECKING, Any

from geotomo.io.differences.writing import write_differences
from geotomo.io.exports.events import write_events
from geotomo.io.exports.grids import export
from geotomo.io.exports.tables import to_csv
from geotomo.io.readers import reader
from geotomo.io.reading import read
from geotomo.io.source import Source
from geotomo.io.storage.checkpoints import open_checkpoint
from geotomo.io.storage.stores import open, save

if TYPE_CHECKING:
    from geotomo.io.waveforms.writing import to_sac

__all__ = [
    "Source",
    "export",
    "open",
    "open_checkpoint",
    "read",
    "reader",
    "save",
    "to_csv",
    "to_sac",
    "write_differences",
    "write_events",
]


def __getattr__(name: str) -> Any:
    # It brings in the waveform code and numba, which reading a text file has no use for.
    if name == "to_sac":
        from geotomo.io.waveforms.writing import to_sac

        return to_sac
    raise AttributeError(f"module 'geotomo.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Files and stores."""

from geotomo.io.checkpoints import open_checkpoint
from geotomo.io.events import write_events
from geotomo.io.exporting import export
from geotomo.io.readers import reader
from geotomo.io.reading import read
from geotomo.io.source import Source
from geotomo.io.store import open, save
from geotomo.io.waveforms.writing import to_sac
from geotomo.io.writing import to_csv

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
    "write_events",
]

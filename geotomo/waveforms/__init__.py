"""From seismograms to picks: noise correlation, stacking, FTAN and two-station phase velocity."""

from geotomo.waveforms.correlation import correlate
from geotomo.waveforms.picking import clean, ftan
from geotomo.waveforms.stacking import stack
from geotomo.waveforms.two_station_method import two_station

__all__ = ["clean", "correlate", "ftan", "stack", "two_station"]

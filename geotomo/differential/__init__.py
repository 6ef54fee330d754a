"""Differential times of event pairs, from picks or by correlating waveforms."""

from geotomo.differential.pairing import differences

__all__ = ["differences"]

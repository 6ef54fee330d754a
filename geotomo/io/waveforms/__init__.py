"""Seismograms and correlations: SAC, miniSEED, ObsPy streams and Yao's text."""

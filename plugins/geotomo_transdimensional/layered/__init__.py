"""The posterior of one site: layered models, sampled from its dispersion curves."""

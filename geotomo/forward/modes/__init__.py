"""Rayleigh and Love modes of layered models."""

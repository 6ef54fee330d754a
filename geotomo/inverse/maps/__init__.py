"""Velocity maps from the picks of one period, on the engine."""

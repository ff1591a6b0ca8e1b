"""Outages, the batched screen, and the rows and curvature that it returns."""

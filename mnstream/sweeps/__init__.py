"""Sweeping any flowgraph that has an error counter."""

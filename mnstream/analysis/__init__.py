"""Offline analysis: limits, thresholds, design, error floors, simulation and plots. See docs/guides/analysis.md."""

import lazy_loader

# The public names are those of __init__.pyi. They load on first use, so a command pays only for what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

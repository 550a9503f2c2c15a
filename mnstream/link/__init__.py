"""Framing, synchronisation, estimation, rate control and packets."""

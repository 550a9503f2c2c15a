"""Blocks, flowgraphs, their ZeroMQ transport and their supervision."""

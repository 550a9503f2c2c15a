"""Blocks and examples for GNU Radio Companion."""

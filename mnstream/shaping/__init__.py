"""Constant-composition distribution matching."""

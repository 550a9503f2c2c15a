"""Simulated channels."""

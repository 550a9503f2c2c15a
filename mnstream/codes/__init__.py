"""Protographs, lifting, GF(2) algebra, matrix files and the shipped codes."""

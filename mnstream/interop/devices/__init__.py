"""Radios, sound cards and network streams of samples, one file for each kind of address."""

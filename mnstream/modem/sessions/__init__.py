"""Sessions between two stations that take turns on one channel."""

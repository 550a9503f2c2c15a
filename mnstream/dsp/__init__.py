"""Signal processing that knows nothing of frames."""

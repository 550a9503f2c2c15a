"""Signal processing on samples."""

"""Files and pipes of samples."""

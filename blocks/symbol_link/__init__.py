"""The link at one sample per symbol."""

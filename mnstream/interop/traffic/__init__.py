"""Where users' data comes from, and where it goes."""

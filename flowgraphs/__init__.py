"""The shipped flowgraph files."""

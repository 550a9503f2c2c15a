"""The shipped codes and base matrices. A matrix in here never changes."""

"""What goes on the air: preambles, headers, pilots, segments, and the Es/N0 that each mode needs."""

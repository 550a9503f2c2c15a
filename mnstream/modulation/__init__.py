"""From bits to symbols, and from received symbols to LLRs."""

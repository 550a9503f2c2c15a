"""From samples to the LLRs of codewords. Start at receiver.py."""

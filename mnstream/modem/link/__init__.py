"""The modem's packets, repair and repeats."""

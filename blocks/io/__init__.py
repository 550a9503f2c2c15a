"""Input and output: arrays, files, sockets and radios."""

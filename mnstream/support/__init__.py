"""What every other folder may use: arrays, files, pipes, lists, random numbers, compiling and its cache."""

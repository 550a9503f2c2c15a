"""The command line: one thin file a command. Each imports the library only when it runs."""

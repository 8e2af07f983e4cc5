"""The command line: flags into calls of the public functions."""

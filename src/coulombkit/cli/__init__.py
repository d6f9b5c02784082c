"""The command line: each command parses, calls the library and hands over the result."""

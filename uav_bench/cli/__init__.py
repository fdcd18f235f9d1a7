"""The command lines, which only parse and print."""

"""The command line: arguments in, one library call, tables and progress out."""

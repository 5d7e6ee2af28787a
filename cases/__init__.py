"""The case, its validation, its readers and the bundled cases."""

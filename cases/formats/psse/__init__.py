"""Readers for PSS/E's RAW and DYR files."""

"""Runs and sweeps, in memory and in their HDF5 files."""

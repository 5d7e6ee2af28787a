"""Transformers, reactors and their iron."""

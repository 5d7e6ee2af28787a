"""Loads, capacitors and other shunt elements."""

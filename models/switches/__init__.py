"""Breakers, valves, faults and arresters."""

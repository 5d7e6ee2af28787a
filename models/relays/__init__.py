"""Relays: what they measure, how they time it, and the breakers that they work."""

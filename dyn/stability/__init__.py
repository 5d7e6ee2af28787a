"""Stability studies: modes, the critical clearing time, and contingencies."""

"""Recordings in, and exports out."""

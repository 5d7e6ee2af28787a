"""Harmonic flow and frequency scans."""

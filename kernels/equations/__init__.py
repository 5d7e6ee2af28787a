"""Equations as graphs: tracing, blocks, derivatives and the steady start."""

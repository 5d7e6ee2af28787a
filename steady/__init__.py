"""Steady-state solvers and studies."""

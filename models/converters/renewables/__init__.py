"""Converter plants, their controls, and static compensators."""

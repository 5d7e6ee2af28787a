"""The design study of a closing through an inserted impedance."""

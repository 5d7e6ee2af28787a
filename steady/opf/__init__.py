"""Optimal power flow on the power flow's own network and laws."""

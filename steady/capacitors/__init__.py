"""Fixed capacitors on an unbalanced feeder: ideal compensators, plans, and the search."""

"""Lines, cables and series impedances."""

"""Short circuits in phase coordinates, by the classical method, and by IEC 60909."""

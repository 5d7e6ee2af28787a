"""Events: their table, what fires them and what they change."""

"""From a graph to machine code, and the caches that keep it."""

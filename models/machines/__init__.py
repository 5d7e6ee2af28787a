"""The standard machines of stability programs."""

"""Time-domain engines (EMT and phasor) and the studies built on them."""

"""Grid sources, and generators as the power flow knows them."""

"""Plant behind a converter: inverters, standard renewable models and wind farms."""

"""The tables that hold the settings of a study, one module each."""

"""Result files, measurements, plots, exports and reports. Loads no solver."""

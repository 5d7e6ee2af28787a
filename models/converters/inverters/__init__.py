"""Averaged inverters, and the sources of energy behind them."""

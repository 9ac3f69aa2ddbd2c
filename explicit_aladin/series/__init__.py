"""Reads users' tables of time series. `reader` is the entry, and the other files are its stages."""

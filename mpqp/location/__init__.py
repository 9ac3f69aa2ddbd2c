"""Finds the region of a parameter, and says how accurate its answer has to be."""

"""Builds the region tables of a scenario, by sampling or by enumeration."""

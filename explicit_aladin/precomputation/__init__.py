"""Builds the tables of a scenario, by sampling or by enumeration."""

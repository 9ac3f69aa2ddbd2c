"""Reads and prepares IDF files, and steps EnergyPlus in a process of its own."""

"""A scenario as a deployment on one machine, with simulated buildings: `make live`."""

"""The closed loop of a scenario, what is recorded of each step, and its checkpoints."""

"""One building's agent as C for a microcontroller."""

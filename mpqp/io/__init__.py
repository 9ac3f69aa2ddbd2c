"""The files of solutions, problems and named arrays."""

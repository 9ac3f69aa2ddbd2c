"""What both packages build on: checks of arguments, errors, names and safe files."""

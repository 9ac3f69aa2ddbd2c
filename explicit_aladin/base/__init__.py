"""What every layer may use: names, units, size limits and folders of unfinished work."""

"""Where the first release had the reader of time series."""

from explicit_aladin.series.reader import read_series

__all__ = ["read_series"]

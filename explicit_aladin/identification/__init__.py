"""Models from logged data, and states from measured temperatures."""

from explicit_aladin.identification.estimator import Estimator
from explicit_aladin.identification.result import Identification
from explicit_aladin.identification.sources import identify

__all__ = ["Estimator", "Identification", "identify"]

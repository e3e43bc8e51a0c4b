"""Detectors: from received REs back to each user's labels or LLRs."""

from .detector import Detector
from .methods import METHODS

__all__ = ["METHODS", "Detector"]

"""Detectors: from received REs back to each user's labels or LLRs."""

from .._base.heap import keep_freed_memory
from .detector import Detector
from .options import METHODS

__all__ = ["METHODS", "Detector"]

keep_freed_memory()

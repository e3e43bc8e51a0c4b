"""Detectors of small systems, one a file. Each serves on a whole matrix, or in the recursion."""

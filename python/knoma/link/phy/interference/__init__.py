"""Finds and removes tones, sweeps and pulses, before a receiver looks for its frames."""

"""In `receiver`, a frame passes `synchronisation`, `demodulation` and `decoding`.

`estimation` serves a channel that keeps its shape, and `moving` any other. Both work on each
antenna by itself, and `combining` then makes one antenna of all.
"""

"""In `receiver`, a frame passes `synchronisation`, `demodulation`, `estimation`, `decoding`."""

"""In `receiver`, a slot passes `activity`, `estimation` and `decoding`."""

"""Numbers and matrices from text, YAML, NumPy and MATLAB. Nothing that is read is evaluated."""

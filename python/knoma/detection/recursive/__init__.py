"""The paper's detector: combine the square factors, then search what is left."""

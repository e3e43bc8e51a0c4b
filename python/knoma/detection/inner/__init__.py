"""A new detector is a file here. It solves small systems: a whole matrix, or a group of users."""

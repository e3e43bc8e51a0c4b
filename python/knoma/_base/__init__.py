"""What every part needs: array types, argument checks, errors, atomic files, process settings."""

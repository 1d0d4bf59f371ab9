"""From bins to estimates, crossings and their extrapolation."""

"""From estimates to a critical point."""

"""From bins to estimates."""

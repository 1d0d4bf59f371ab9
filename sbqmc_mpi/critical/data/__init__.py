"""The points of an analysis: where they come from, their families and their noise."""

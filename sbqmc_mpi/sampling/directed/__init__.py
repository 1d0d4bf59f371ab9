"""Directed loops with wormhole moves, for every model that has no sign problem."""

"""Multilevel loops, for couplings that rank the three axes alike, and a field along the strongest.

That axis is z here. The spin σz is the same all along a loop, and is called its *colour*.
"""

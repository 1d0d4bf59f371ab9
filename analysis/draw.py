"""Redraws every figure in analysis/figures from analysis/data."""

import crossings
import exponent
import susceptibilities

for script in (susceptibilities, crossings, exponent):
    script.draw()

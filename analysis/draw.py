"""Redraws every figure in analysis/figures from analysis/data."""

import crossings
import exponent
import susceptibilities

susceptibilities.draw()
crossings.draw()
crossings.draw_c_ratio()
exponent.draw()

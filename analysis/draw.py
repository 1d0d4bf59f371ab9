"""Redraws every figure in analysis/figures from analysis/data."""

import boundaries
import crossings
import flow
import glass
import susceptibilities

susceptibilities.draw()
crossings.draw()
crossings.draw_scaling_fit()
crossings.draw_c_ratio()
flow.draw()
boundaries.draw()
glass.draw()

"""Redraws every figure in analysis/figures from analysis/data."""

import boundaries
import crossings
import damped
import flow
import glass
import ohmic
import ring
import spins
import susceptibilities
import xxz

susceptibilities.draw()
crossings.draw()
crossings.draw_scaling_fit()
crossings.draw_c_ratio()
flow.draw()
boundaries.draw()
glass.draw()
ring.draw()
xxz.draw()
spins.draw()
ohmic.draw()
damped.draw()

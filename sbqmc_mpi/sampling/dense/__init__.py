"""C(τ) and χ(iΩ) on the grids of `[measure]`, for any sampler. No estimator bins in time.

Where a sampler can give the spin at any time, it fills *combs*. Where it only knows products of
two spins, it tallies *passes*. Both write into the columns that follow its own.
"""

"""Models, spectra and lattices: plain values, with no randomness and no I/O."""

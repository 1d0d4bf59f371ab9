"""Multilevel loops, for one spin with no field whose two largest couplings are equal."""

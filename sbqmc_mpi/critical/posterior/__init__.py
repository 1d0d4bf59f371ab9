"""One likelihood for every kind of transition, and the posterior that follows from it."""

"""One fit of all points near a continuous transition, with corrections to scaling."""

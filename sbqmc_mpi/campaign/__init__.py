"""From a campaign file to points and chains, and running them on MPI ranks."""

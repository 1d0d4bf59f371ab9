"""Running a campaign on MPI ranks."""

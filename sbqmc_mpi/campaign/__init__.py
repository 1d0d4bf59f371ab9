"""From a campaign file to points, ladders and stopping rules. No MPI."""

"""One Markov chain. Nothing here knows of MPI, files or campaigns."""

"""Running a campaign on MPI ranks.

A *walker* is a chain with its bins. A *ladder* is the walkers that run together, one on each
*rung*; without tempering it has just one. The root hands out *slices*: a ladder, a length of time,
and the *team* of ranks that share its rungs for that time.
"""

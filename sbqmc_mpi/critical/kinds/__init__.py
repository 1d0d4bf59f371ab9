"""The kinds of transition, as rival forms of the same points."""

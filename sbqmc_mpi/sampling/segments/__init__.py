"""Measures a spin component whose worldlines are cut into segments, and those grouped in clusters.

Each cluster turns over on its own. So every estimator here is a mean over all their choices.
"""

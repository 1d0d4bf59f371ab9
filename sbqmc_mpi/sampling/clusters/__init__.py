"""Clusters in continuous time, for models whose baths and bonds all act along one axis."""

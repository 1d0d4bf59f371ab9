"""Transitions of first order: how they are recognised, and placed."""

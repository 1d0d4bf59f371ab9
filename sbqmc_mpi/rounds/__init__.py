"""Campaigns whose next points follow from their results.

A *round* is a set of ordinary chains, each with a goal. It is stored before it runs, so a stop or
a kill anywhere resumes as in any campaign. The next round depends only on what is stored.
"""

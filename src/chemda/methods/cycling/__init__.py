"""This package cycles ensemble filters and smoothers, 3D-Var and 4D-Var through observations.

An ensemble is shaped (member, state). Times count intervals: the prior is at 0, and observations start at 1.
"""

"""The filter whose worst error over a set of constant plants is least, and the search for a floor under that error.

All of it is floating point, and none of it is trusted. The error's response Gz - F Gy is affine in the filter F, so
only the limit on the filter's order keeps the problem from being convex.
"""

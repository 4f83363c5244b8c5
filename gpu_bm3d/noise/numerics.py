"""Numerical constants that several estimators share."""

# These keep a divisor, or the argument of a logarithm, above 0. Each is near the bottom of its type's range.
TINY_FLOAT32 = 1e-30
TINY_FLOAT64 = 1e-300

# The median absolute value of a standard normal variable.
MEDIAN_ABSOLUTE_NORMAL = 0.6745

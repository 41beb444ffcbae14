"""The active-set solver for convex quadratic programs, and the derivative of its result."""

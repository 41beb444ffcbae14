"""The response of a structure with given sizes, and the warnings on it."""

"""Structures: the model, its elements, and its residuals and limits as a `Problem`."""

"""Sizes from catalogs (`catalog.py`), and sections from tables (`sections.py`).

Each round of the search for sections linearises the structure at one design (`approximation.py`), anneals on
that cheap stand-in (`annealing.py`), and analyses the most promising designs exactly.
"""

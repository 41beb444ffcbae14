"""The reduced SQP method of Chao, Fenves and Westerberg, for any `Problem`.

`iteration.py` strings the steps together; each step has a file of its own.
"""

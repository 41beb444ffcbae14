"""The plain document that every reader returns, and the `Model` that is built from it."""

"""One search for the lightest design, from its start to its check and its derivative."""

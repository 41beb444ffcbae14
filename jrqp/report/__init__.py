"""A design for people: JSON, pictures and an HTML page."""

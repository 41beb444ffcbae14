"""What a document must meet: its schema, and then the references between its parts."""

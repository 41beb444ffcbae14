"""Reading and writing models: JSON, spreadsheets and Nastran, by way of one plain document."""

"""Many designs at once, on all cores or devices."""

"""What users call to design a structure: one solve, batches, several starts, catalogs, outer loops."""

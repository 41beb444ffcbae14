"""Factorisations of G_u, and the dense kernels under them."""

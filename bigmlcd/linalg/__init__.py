"""Implicit operators, and a block Krylov–Schur eigensolver for them."""

"""Finite volumes: cells and coefficients in, a network out."""

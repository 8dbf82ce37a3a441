"""Vectorized commutation tables."""

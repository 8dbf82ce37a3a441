"""Valuing a frame or a file of policies, row by row."""

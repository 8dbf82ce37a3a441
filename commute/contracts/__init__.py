"""Policies and expenses: plain frozen data."""

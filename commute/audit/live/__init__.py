"""Workbooks in which every figure is an Excel formula."""

"""Errors, checked options and result types."""

"""Reflected rays."""

"""Reflection tomography on picks of residual moveout."""

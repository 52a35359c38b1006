"""What a user runs to check a machine: `gpumva selftest` and `gpumva benchmark`."""

"""The steps from recorded traces to those that are migrated."""

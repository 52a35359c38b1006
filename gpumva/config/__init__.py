"""The types of the keys, and the upgrades of stored files."""

"""The `Step`s that users have added, by name. The settings check those names, so this imports nothing of them."""

STEPS: dict = {}

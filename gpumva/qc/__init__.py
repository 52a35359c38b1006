"""The judging of a model: flatness, uncertainty, misties and findings."""

"""What holds a model besides the gathers."""

"""Wave-equation velocity analysis: its stages and its objectives."""

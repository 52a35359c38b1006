"""Migration drivers: from preprocessed traces and a slowness to gathers."""

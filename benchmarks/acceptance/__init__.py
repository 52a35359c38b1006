"""The stages of benchmarks/gpu.py, and its report."""

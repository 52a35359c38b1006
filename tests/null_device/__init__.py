"""The real CuPy on a device that computes nothing, with NumPy and the cpu back end supplying the values."""

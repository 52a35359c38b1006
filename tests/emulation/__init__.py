"""The cuda back end on the host: a strict double of CuPy, and thread blocks as fibres."""

"""2D and 3D models from files. The readers say what a file states; `read_velocity` makes a model of that, or asks."""

"""Two-way waves by finite differences: the propagators, modelling, Born modelling and the gradient."""

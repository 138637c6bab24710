"""Policy improvement with path integrals (PI²): the weights, and the searches that use them."""

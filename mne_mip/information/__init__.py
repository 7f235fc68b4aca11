"""How much a group of channels knows: the Gaussian, copula and discrete models."""

"""Junker et al. 2020: water towers and buildings under this product's controller, steered by price."""

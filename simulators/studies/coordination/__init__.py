"""Coordinated heating of 200,000 homes: Dong, Zhang and Strbac, preprint of 2021."""

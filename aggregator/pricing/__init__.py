"""Steering a fleet by price, after Junker et al. 2020 (doi:10.1016/j.apenergy.2020.115096)."""

"""The economic MPC: one sparse QP, to which each asset adds its part."""

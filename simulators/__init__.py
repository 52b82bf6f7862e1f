"""Plant physics, virtual devices, the demo, the backtest and the papers' studies."""

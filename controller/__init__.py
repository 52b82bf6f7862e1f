"""The gateway: site file, control cycle, planner, learning, demand response and store."""

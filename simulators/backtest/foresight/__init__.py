"""Control that knows the future and the true plant. It shares no code with the controller's planner."""

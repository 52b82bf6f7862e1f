"""What the controller would have saved: one plant under its own controls, the controller, and foresight."""

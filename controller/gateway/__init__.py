"""What surrounds the control cycle in the daemon: messages, the rig, persistence and published views."""

"""The page that the daemon serves, and the interfaces behind it."""

"""From raw readings to a snapshot that can be trusted, and to five-minute samples."""

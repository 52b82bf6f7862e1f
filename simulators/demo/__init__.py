"""The demo: the real daemon, a broker and virtual devices on loopback, in accelerated time."""

"""A first settings file, and the demo."""

"""The pages of `serve`. They call services and show the result."""

"""The console, and the probes of `serve`. They call services and show the result."""

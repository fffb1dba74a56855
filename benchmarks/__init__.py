"""The speed targets, each as a ratio from one run. `docs/performance.md` has the methods and the figures."""

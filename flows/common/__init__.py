"""What the flows share: names, states, parallel tasks, and their closing steps."""

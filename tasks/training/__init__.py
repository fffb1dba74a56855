"""Training, backtesting and registering a candidate model, and the promotion gate."""

"""How well a model would do: backtests, the forecast, and the tests of the promotion gate."""

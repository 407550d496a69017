"""Model and Results, which users hold, and the protocols of the fits behind them."""

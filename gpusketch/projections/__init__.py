"""The public projections, and the operator behind them."""

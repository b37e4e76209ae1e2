"""The business, a folder per noun. Each has its tables, schemas, routes and the services behind them."""

"""What every noun needs: the running exchange, the caller, the stock lock, jobs, paging and body types."""

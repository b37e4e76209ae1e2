"""What all routes share: callers, idempotency, paging, problem documents and limits."""

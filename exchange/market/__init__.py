"""The business, a folder per noun. `pyproject.toml` gives their order, and `docs/architecture.md` a map."""

"""The `fracgen` command."""

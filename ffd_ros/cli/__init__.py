"""The `ffd` command."""

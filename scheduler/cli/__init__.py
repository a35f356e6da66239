"""The `nonfirm` command."""

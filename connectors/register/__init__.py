"""The DER register."""

"""Builders and real servers that tests share."""

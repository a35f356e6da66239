"""The one HTTP client of all feeds."""

from connectors.http.client import HttpClient, RetryLater
from connectors.http.messages import Reply, Request, endpoint, excerpt, summary

__all__ = ["HttpClient", "Reply", "Request", "RetryLater", "endpoint", "excerpt", "summary"]

"""The one HTTP client of all feeds."""

from connectors.http.client import HttpClient, RetryLater
from connectors.http.messages import Reply, Request, cause_of, endpoint, excerpt, summary

__all__ = ["HttpClient", "Reply", "Request", "RetryLater", "cause_of", "endpoint", "excerpt", "summary"]

"""The one HTTP client of all feeds."""

from connectors.http.client import HttpClient
from connectors.http.messages import Reply, Request, RetryLater, cause_of, endpoint, excerpt, summary
from connectors.http.pacing import Waiting

__all__ = ["HttpClient", "Reply", "Request", "RetryLater", "Waiting", "cause_of", "endpoint", "excerpt", "summary"]

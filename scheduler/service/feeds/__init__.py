"""From the sources that a site names to the inputs of a plan: read or fetch, then align."""

from scheduler.service.feeds.gathering import Feeds, FeedState, gather_inputs

__all__ = ["FeedState", "Feeds", "gather_inputs"]

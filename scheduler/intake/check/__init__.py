"""Everything that can be known about a site's files without planning it or asking a server."""

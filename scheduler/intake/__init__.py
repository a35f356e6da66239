"""From a site's files and feeds to aligned inputs; `init` and `check`."""

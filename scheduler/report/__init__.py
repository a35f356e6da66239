"""Plans for people: sentences, pages and plots."""

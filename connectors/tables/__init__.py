"""One reader for every table: the DER register and all series, from CSV and Excel."""

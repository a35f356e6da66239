"""An owner's statement as sentences, a CSV file and a page. It holds no text of any user but the DER's own id."""

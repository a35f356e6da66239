"""The page that tells the operator whether all is well."""

"""The bilevel model, stated once in Pyomo."""

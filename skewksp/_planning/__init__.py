"""From an operator and settings to a plan, which is kept while it is valid."""

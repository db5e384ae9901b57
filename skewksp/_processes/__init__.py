"""The three processes. Each runs on the operator divided by `unit`, from a first vector of norm 1.

So every coefficient is of order 1 or less, however the user's system is scaled.
"""

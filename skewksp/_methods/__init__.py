"""The twelve methods, one a file: a scalar recurrence and the update of x."""

"""The command ``python -m skewksp``. It is a user of the package: nothing else imports it."""

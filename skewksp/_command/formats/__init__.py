"""The file formats. `read` is the way in. They know nothing of the command but how it reports a fault."""

"""The file formats, one a file. They know nothing of the command but how it reports a fault."""

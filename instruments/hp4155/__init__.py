"""The HP4155 and HP4156 parameter analyzers."""

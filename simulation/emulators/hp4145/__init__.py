"""The HP4145A and HP4145B parameter analyzers."""

"""Bytes to and from an instrument: the link, the bus and its transcript."""

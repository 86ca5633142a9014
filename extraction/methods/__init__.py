"""The extraction methods, a module for each."""

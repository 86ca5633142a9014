"""One model for several temperatures and sizes, fitted to all their curves at once.

A compact model brings its `Scaling`: how its parameters follow temperature and size.
"""

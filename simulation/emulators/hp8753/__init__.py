"""The HP8753 network analyzers."""

"""Which readings can be used, and for what: roles, masks, noise and de-embedding."""

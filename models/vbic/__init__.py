"""The VBIC model: its equations, its card, and the transistor as a circuit element."""

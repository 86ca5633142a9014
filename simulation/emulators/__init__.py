"""Strict emulators, a module or folder for each instrument."""

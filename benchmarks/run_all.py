"""Run every benchmark and print one table. The first run installs the peers."""

from importlib import import_module

from harness import peer_python, show

MODULES = ("bench_time", "driver", "sequence", "files", "card", "desk", "startup", "wafer")

if __name__ == "__main__":
    peer_python()
    show(row for name in MODULES for row in import_module(name).measure())

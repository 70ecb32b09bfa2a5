"""Event-related desynchronisation in EEG."""

from ._tracker import TrackedPower, Tracker, track

__all__ = ["TrackedPower", "Tracker", "track"]

"""EEG files and live streams."""

"""The state estimators and their results."""

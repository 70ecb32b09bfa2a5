"""Fits a filter's noise to data, and judges the fit."""

"""Recursive least squares, ARMA and the dual estimator."""

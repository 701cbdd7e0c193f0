"""Nonlinear equations, written as formulas."""

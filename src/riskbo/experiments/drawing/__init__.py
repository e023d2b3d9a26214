"""Figures, reports and pages."""

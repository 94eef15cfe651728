"""Integrals accurate to near rounding, by rules that are independent of the scheme under test."""

"""Integrals to near rounding, by rules that owe nothing to the scheme under test."""

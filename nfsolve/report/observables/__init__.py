"""The observables of a study in the report: their sentences, their table and their figures."""

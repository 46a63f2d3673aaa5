"""The study file: its schema, formulas, parameters, population and patches."""

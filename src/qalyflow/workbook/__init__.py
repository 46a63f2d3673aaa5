"""A model as a workbook of live formulas. See docs/workbook.md."""

"""The version of the package, and of the study files and tables that it writes."""

VERSION = "1.0.0"
FORMAT = 1

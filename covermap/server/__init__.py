"""`covermap serve`: a plan that is edited on a web page, and mapped as it changes."""

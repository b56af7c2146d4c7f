"""Case files, and the formulas and tables in them."""

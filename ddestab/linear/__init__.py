"""Linear delay equations: factors, roots, winding numbers and crossings."""

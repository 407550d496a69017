"""The test classes, and the tables that are built from them."""

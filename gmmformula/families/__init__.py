"""One folder or file for each family: its grammar, constructor, moments, tests and words."""

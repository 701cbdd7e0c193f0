"""One linear equation."""

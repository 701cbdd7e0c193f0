"""Finding the options behind figures from a paper or another package."""

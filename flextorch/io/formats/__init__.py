"""A reader for each format. It says what a file holds, and chooses nothing."""

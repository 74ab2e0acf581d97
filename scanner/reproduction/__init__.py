"""The numbers that the five papers print, each computed again."""

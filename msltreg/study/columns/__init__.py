"""What a study makes of a file's columns before any constructor sees them: `usage` picks those to read, `patterns`
groups those that repeat by wave, and `repeats` finds one that identifies people.
"""

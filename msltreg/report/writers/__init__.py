"""One document, in each of the formats that a report is saved in."""

"""Records of people: files, clocks, checks and splitting by age."""

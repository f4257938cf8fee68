"""From each shape of table with exact times to spells. Start at `reading`, which panels share, and then `spells`."""

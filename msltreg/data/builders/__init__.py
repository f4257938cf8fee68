"""From each shape of table to records, with checks of follow-up. Start at `spells`, or for panels at `visits`."""

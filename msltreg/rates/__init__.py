"""Where rates come from and how they change: tables, published ratios, scenarios, calibration. Start at `rates`."""

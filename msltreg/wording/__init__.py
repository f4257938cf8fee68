"""What plots, reports and the command line all say alike: numbers and labels (`text`), and life tables (`tables`)."""

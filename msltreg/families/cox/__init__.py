"""Cox regression with delayed entry. Start at `family`; `partial` is its likelihood, and `baseline` its rates."""

"""Cox regression with delayed entry."""

"""Signs that the times, the follow-up or the sample are not what they seem. They warn, and change no record."""

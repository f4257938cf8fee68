"""From draws to intervals. Start at `intervals`, whose rules read every kind of draw.

`bootstrap`, `survey` and `delta` make the draws, `rubin` pools imputations, and `parallel` shares out the work.
"""

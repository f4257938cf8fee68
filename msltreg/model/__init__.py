"""`MultistateModel` and `Fit`, which join records, regressions and tables. Start at `model`.

A fit goes through `specification`, `setup` and `solve`, gains `draws`, and gives rates in `predict`.
"""

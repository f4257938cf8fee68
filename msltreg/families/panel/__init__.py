"""The likelihood of states seen only at visits, which `Markov` and `Logit` share. Start at `regression`.

`gaps` chooses the time that counts, `designs` codes its covariates, and `paths` lays it out in `blocks`. Each block is
evaluated by the compiled `kernel` and `series`, on the arrays of `moves`. `misreading` and `first_state` add
misclassification.
"""

"""The likelihood of states seen only at visits, which `Markov` and `Logit` share. Start at `regression`."""

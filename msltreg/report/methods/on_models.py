"""The rules that word the notes of a fit and the assumptions of its life table."""

from msltreg.report.methods.rewording import Rules

_EDGES = r"(?P<edges>[-\d.e+]+(?:, [-\d.e+]*\d)+)"

OF_BANDS: Rules = {
    rf"duration bands with edges at {_EDGES}": "bands of time in the state of {edges} years",
    rf"age bands with edges at {_EDGES}": "age bands of {edges} years",
    r"duration bands": "bands of time in the state",
    r"divided further at (?P<numbers>[\d., ]*\d)": "divided further at {numbers}",
    r", and a Gompertz tail from age ": ", with the baseline hazard extrapolated by a Gompertz curve from age ",
    r", and level from ": ", with the baseline hazard held constant from ",
    r"with (?P<variables>\w+(?: and \w+)*) held at each visit's value": (
        "with {variables} held constant from each visit to the next"
    ),
}

OF_MODELS: Rules = {
    # The fit
    r"^Estimates are weighted by (?P<variable>.+)\.$": "We weighted all estimates, using the variable {variable}.",
    r"using the variable (?P<weight>(?:[\w-]+ )+weights?)\.$": "using the {weight}.",
    r"^The survey has (?P<n>.+) PSU(?P<s>s?) in (?P<strata>.+?)\.(?= |$)": (
        "Variance estimates allowed for the survey design, with {n} primary sampling unit{s} (PSU{s}) in {strata}."
    ),
    r"Strata with one PSU \((?P<which>.+)\) are merged with": "We merged strata with one PSU ({which}) with",
    r"^The state (?P<when>at entry|throughout follow-up) follows a multinomial logit on (?P<formula>.+)\.$": (
        "We modelled the state {when} by multinomial logistic regression, with {formula}."
    ),
    r"^(?P<term>.+) has one effect on (?P<moves>.+)\.$": "We constrained the effect of {term} to be equal for {moves}.",
    r"^Covariate effects on (?P<move>.+) have a ridge penalty of (?P<size>.+)\.$": (
        "We shrank the covariate effects on {move} with a ridge penalty of {size}."
    ),
    r"so the fit and its replicates are penalised by": "so we penalised the fit and its replicates by",
    # The cohort
    r"^The cohort starts at (?P<when>.+?) with 100% (?:in (?:the )?state )?(?P<state>[^%]+)\.$": (
        "Everyone in the life-table cohort started in the state {state} at {when}."
    ),
    r"^The cohort starts at (?P<when>.+?) with (?P<mix>.+)\.$": "The life-table cohort started at {when} with {mix}.",
    r"with the stable mix of the first band\.$": "with the stable distribution of states implied by the first band.",
    # The steps
    r"^Rates are constant within each (?P<band>.*band) \(piecewise exponential\), and solved exactly\.$": (
        "We took rates to be constant within each {band}, and converted them to probabilities by the matrix "
        "exponential."
    ),
    r"^Each closed (?P<band>.*band) is crossed by the linear step\.$": (
        "We converted the rates of each {band} to probabilities by the linear approximation."
    ),
    r"^Each closed (?P<band>.*band) is crossed by (?P<how>.+)\.$": (
        "We converted the rates of each {band} to probabilities by {how}."
    ),
    r"^Moves fall at the event times\.$": "We let transitions occur only at the observed event times.",
    r"^Rates are constant within each band of the table and of time in the state\. .+? for the cohort, which starts": (
        "We took rates to be constant within bands of age and of time in the current state (a semi-Markov model). "
        "Results by starting state refer to people who have just entered it, and the cohort started"
    ),
    r"and the cohort started at duration 0\.": "as do those for the cohort.",
    r"Times of entry into a state lie on a grid, and a finer one": (
        "We solved the model numerically on a grid of entry times; a finer grid"
    ),
    # A bound far below the precision of the results is given as that precision.
    r"(?<=changed the expectancies by )at most (?:0|0\.00\d+) years": "less than 0.01 years",
    r"probabilities that were compared by at most (?:0\.000\d+|0(?!\.\d))": "probabilities by less than 0.001",
    r"^Transitions occur (?P<share>\S+) of the way through each step\.$": (
        "We assumed that transitions occur {share} of the way through each step."
    ),
    r"^Transitions occur this far through each step": "We assumed that transitions occur this far through each step",
    # The end
    r"^The open (?:age )?interval starts at (?P<last>.+), and its (?P<kind>\w+) hold from then on\.$": (
        "We closed the life table with an open-ended interval from {last}, in which the {kind} stayed constant."
    ),
    r"^The table ends at (?P<last>.+)\.$": "We counted years only up to {last} (partial life expectancies).",
    r"^Those alive at (?P<last>.+) live (?P<years>\S+) more years on average, in the state that they are in\.": (
        "We closed the life table by giving those alive at {last} a further {years} years in their state at that time."
    ),
    r"Nobody moves between living states after that, so risks and counts of those transitions stop there\.": (
        "Risks and numbers of transitions between living states were counted only until then."
    ),
    # Standardisation, cohorts and calibration
    r"^Held at the sample's means or shares (?P<when>.+?): (?P<variables>.+)\.$": (
        "We held {variables} at the sample's means or proportions {when}."
    ),
    r"^Tables are averaged over the (?P<variables>.+?) of (?P<article>the|a) ": (
        "We standardised the results by averaging life tables over the distribution of {variables} in {article} "
    ),
    r"A subsample of (?P<n>.+?), stratified by their rates and raked to the whole \((?P<seed>.+?)\), stands for them; "
    r"any confidence intervals include": (
        "For this we used a subsample of {n}, stratified by their rates and raked to the whole ({seed}); confidence "
        "intervals include"
    ),
    r"Values of (?P<variables>.+?) come from comparable people where they are missing, and from new cases where they "
    r"exist": "We took values of {variables} from comparable people where they were missing, and from new cases where "
    "they existed",
    r"^A birth cohort has at each age the rates of the calendar year in which it reaches": (
        "We gave each birth cohort, at each age, the rates of the calendar year in which it reaches"
    ),
    r"^Where (?P<names>.+) changes with age, people take the rates": (
        "Where {names} changed with age, we gave people the rates"
    ),
    r"^Death rates are scaled at each age, by (?P<factors>.+?), so that in every draw the mortality of (?P<who>.+) is "
    r"that of the national life table\.": (
        "We calibrated death rates at each age, by factors of {factors}, so that the mortality of {who} equalled that "
        "of the national life table, in the estimate and in every replicate."
    ),
    r"observed states equalled": "observed states, equalled",
    r"^The scenario '(?P<name>.+?)' has (?P<changes>.+ × [\d.e+-]+) (?P<when>[a-z].+)\.$": (
        "In the scenario “{name}”, we multiplied transition rates by fixed factors {when} ({changes})."
    ),
    # Intervals
    r"^Estimates are means over (?P<n>\d+) imputations\.$": "We averaged the life tables over {n} imputations.",
    r"^Confidence intervals are (?P<level>.+?%), from (?P<how>.+)\.$": (
        "We obtained {level} confidence intervals from {how}."
    ),
    r", on coefficients whose standard errors are .+\.$": ", applied to the covariance matrix of the coefficients.",
    r"(?P<what>bootstrap resamples of people \(seed \d+\))": (
        "{what}, refitting the models in each (Efron and Tibshirani, 1993)"
    ),
    r"(?P<what>Rao-Wu resamples of PSUs within strata \(seed \d+\))": (
        "{what}, refitting the models in each (Rao and Wu, 1988)"
    ),
}

"""The rules that word the notes on how the data were read.

The notes have been through `Suppression.message`, so any number may be "[n]". A rule only copies numbers, and its verb
never agrees with one. Advice to the analyst is left to `data_summary()`.
"""

from msltreg.report.methods.rewording import Rules

_N = r"(?:[\d,.]+|\[n\])"
_SOME = rf"(?P<some>{_N} [a-z]+)"  # a count with its noun
_NAME = r"'(?P<variable>[^']+)'"
_DERIVED = rf"^{_NAME} is derived as "
_DATES = {"birth": "birth", "times?": "visits", "death": "death", r"(?P<role>\w+)": "{role}"}

OF_DATA: Rules = {
    # Times
    r"^Baseline ages are whole numbers, and are taken as exact\..*": (
        "Age at baseline was recorded in whole years, which we took as exact."
    ),
    r"^The times of events are whole years, and are taken as exact\..*": (
        "Event times were recorded in whole years, which we took as exact."
    ),
    r"^(?P<what>Ages at entry|Years of birth) take only .+, which are taken as exact\..*": (
        "{what} had only a few distinct values, which we took as exact."
    ),
    rf"^The lowest age at entry, .+ is that of {_SOME}, and is taken as exact\..*": (
        "We took the lowest age at entry, which {some} shared, as exact."
    ),
    rf"^Observation of {_SOME} starts over a year after time {_N}\..*": (
        "For {some} who entered more than a year after the time origin, we took the baseline age to refer to the "
        "origin."
    ),
    r"^No entry was given, so everyone is at risk from .+": "We followed everyone from the time origin.",
    **{
        rf"^In {role}, {_SOME} without a (?P<part>\w+) took the middle of the (?P<span>\w+)\.$": (
            f"We placed dates without a {{part}} at the middle of the {{span}} ({{some}} of {words})."
        )
        for role, words in _DATES.items()
    },
    # Onsets and spells
    r"^An onset at the \w+ of death counts as a direct death\.$": (
        "When an onset coincided with death, we counted only the death."
    ),
    r"^An onset at the \w+ of death counts as (?P<rule>.+)\.$": "We counted an onset at the time of death as {rule}.",
    r"^Onsets at the same \w+ count as one transition\.$": "We counted simultaneous onsets as one transition.",
    r"^Two transitions at one \w+ count as one, .+": (
        "We combined simultaneous transitions into one, from the state before them to the state after them."
    ),
    rf"^For {_SOME}, follow-up ends at a death before the time of exit\.$": (
        "Where death preceded the recorded end of follow-up, we ended follow-up at death ({some})."
    ),
    rf"^{_SOME} of (?P<state>.+) after exit did not count\.$": (
        "We disregarded onsets after the end of follow-up ({some} of {state})."
    ),
    rf"^{_SOME} without (?P<state>.+) had '.+' before exit, and counted as free of it until exit\.$": (
        "We took those without {state} to be free of it until the end of follow-up, even if they were last assessed "
        "earlier ({some})."
    ),
    rf"^Follow-up of {_SOME} ends when the search for an onset did, which leaves out (?P<what>.+)\.$": (
        "We censored {some} when they were last known to be free of a condition, and disregarded the {what} that "
        "followed."
    ),
    rf"^(?P<what>{_N} (?:stays? of no length|repeated letters?)) in the paths (?:did not count|were not \w+)\.$": (
        "We disregarded {what} in the recorded sequences of states."
    ),
    rf"^(?P<what>{_N} .+) did not count\.$": "We disregarded {what}.",
    rf"^Observation of {_SOME} ends at their last change of state\.$": "We censored {some} at their last transition.",
    rf"^For {_SOME} in (?P<state>.+) from the moment of entry, the time already spent in it counts as unknown\.$": (
        "For {some} who entered the study in the state {state}, we treated the time already spent in it as unknown."
    ),
    r"^The onset of (?P<state>.+?) is a person's first event coded ": (
        "We defined the onset of {state} as the first event coded "
    ),
    r"^The people's table lacks (?P<n>\S+) ids? of the (?P<noun>\w+) \(.*\), with (?P<rows>\S+ \w+)\. Those rows .+": (
        "We disregarded {noun} that could not be linked to a participant ({rows})."
    ),
    r"^Each measurement of (?P<variables>.+?) holds from (?P<start>.+) until the next, and there is no value .+": (
        "We treated {variables} as time-varying: each measurement applied from {start} until the next, the value was "
        "missing before the first, and an event at the time of a change was assigned to the earlier value."
    ),
    rf"^{_SOME} of measurements had no value, and changed nothing\.$": "We disregarded empty measurements ({some}).",
    rf"^On {_SOME} a person had several values of {_NAME} at one time, which were averaged .+": (
        "We averaged simultaneous measurements ({variable} on {some})."
    ),
    # Derived variables and states
    rf"{_DERIVED}\w+\.$": "",  # another name for a column changes no number
    rf"{_DERIVED}where\((?P<condition>.+), (?P=variable), None\), which recodes {_SOME}": (
        "We treated {variable} as missing unless {condition}, which affected {some}"
    ),
    rf"{_DERIVED}(?P=variable) \+ (?P<n>{_N}), which recodes {_N} values?": "We added {n} to {variable}",
    rf"{_DERIVED}(?P<condition>.+?)(?=, which recodes |, and is missing |\.$)": "We defined {variable} as {condition}",
    r"^(?P<lead>We .+), which recodes ": "{lead}, which changed ",
    r"^(?P<lead>We .+), and is missing ": "{lead}; it was missing ",
    r"^Follow-up starts at the first record at which (?P<condition>.+)\.$": (
        "Follow-up started at the first record with {condition}."
    ),
    r"^People who became eligible as time passed .+": (
        "People who became eligible as time passed were followed from that moment."
    ),
    r"^Eligibility goes by the age at entry, which leaves out (?P<who>.+)\.$": (
        "We judged eligibility by the age at entry, so those excluded include {who}."
    ),
    rf"^{_SOME} became eligible at the moment of a transition\..+": (
        "People who became eligible at a transition ({some}) were left out of the prevalence at entry and the standard "
        "population."
    ),
    r"^The first rule that holds gives each record's state: (?P<rules>.+)\.$": (
        "We assigned states by the first of these criteria that a record met: {rules}."
    ),
    rf"^(?P<state>.+) is permanent, which recodes (?P<what>{_N} later .+)\.$": (
        "We treated the state {state} as permanent, and so recoded {what}."
    ),
    # Visits and deaths
    rf"^{_SOME} without a date took the median date of the wave\.$": (
        "We assigned the median date of the wave to {some} without a date."
    ),
    rf"^{_SOME} without a (?P<what>date|time) lies? between the last sighting alive and (?P<end>.+?)"
    r"(?P<shows> that shows the death)?\.$": (
        "We took {some} without a {what} to have occurred between the last contact and {end}{shows}."
    ),
    r" that shows the death\.$": " that reported the death.",
    rf"^For {_SOME}, a visit and the death share their month or year, and the visit is put first\.$": (
        "Where a visit and the death fell in the same month or year, we placed the visit first ({some})."
    ),
    rf"^{_SOME} (?:is|are) known at an exact age\.$": "We treated the time of {some} as exact.",
    rf"^{_SOME} (?:is|are) known only to the year, and to lie after .+": (
        "We treated other times of death as interval-censored ({some} within a calendar year and after the last "
        "contact)."
    ),
    rf"^{_SOME} (?:is|are) known only to lie between two visits\.$": (
        "We treated other times of death as interval-censored ({some} between two visits)."
    ),
    rf"^At {_SOME} the state is known only to be one of several\.$": (
        "At {some} the state was only partly known, and the likelihood summed over the possible states."
    ),
    r"^Everyone not recorded as dead by the end of follow-up .+": (
        "We took everyone without a recorded death to be alive at the end of follow-up."
    ),
    rf"^Deaths show at each wave about .+ So {_SOME} after a missed wave are taken .+": (
        "Deaths were reported about as often after a missed wave as after an attended one, so we took {some} reported "
        "after a missed wave to have occurred since that wave."
    ),
    r"^Exact histories were seen at entry, (?P<every>every .+) after it, and at their end\.$": (
        "We reduced the exact histories to the states at entry, {every} thereafter, and at the end of follow-up."
    ),
    r"every 1 years thereafter": "every year thereafter",
    r"^Every entry into (?P<state>.+) has a row at its exact time ": (
        "We used the exact time of every entry into {state} "
    ),
    r"^For survivors, last_alive takes the place of .+": "We censored survivors when they were last known to be alive.",
    # Missing values
    r"^Values are carried forward only as covariates\..+": "We did not use carried-forward values to assign states.",
    rf"^(?P<n>{_N}) missing (?P<values>values?) of {_NAME} came from a row before entry\.$": (
        "We replaced missing covariates at entry with values recorded earlier ({n} {values} of {variable})."
    ),
    rf"^(?P<n>{_N}) missing (?P<values>values?) of {_NAME} came from the \w+ before\.$": (
        "We carried the last observation forward for missing covariates ({n} {values} of {variable})."
    ),
    rf"^(?P<some>{_N} missed waves?) ha(?:s|ve) values of covariates, which count from then on\.$": (
        "We used the covariate values recorded at {some} from then on."
    ),
    r"^No column fits (?P<column>.+) at wave (?P<waves>.+), so it is missing there\.$": (
        "The variable {column} was not recorded at wave {waves}."
    ),
    r"^Wave (?P<waves>.+) has a column that fits .+ but no time, and is not used\.$": (
        "We did not use wave {waves}, which had no dates."
    ),
    r"^The prevalence model also counts (?P<rest>.+)": "The model of the state at entry also included {rest}",
    r"^The prevalence (?:model|at entry) leaves out (?P<rest>.+)": "The model of the state at entry excluded {rest}",
    r"^(?P<lead>The model of the state at entry excluded .+ value of) (?P<variables>'.+') at entry": (
        "{lead} {variables} at entry"
    ),
    r"^No width was given, so bands run from one start to the next ": "Each age band ran to the start of the next ",
    r"^The counts that follow are of the data as read, .+": (
        "The counts in this paragraph include people who were later excluded from the models."
    ),
    # How a file is laid out is no method.
    r"^(?:Column '.+' is|The measurements of '.+' are) called '.+' in formulas.*": "",
    r"^The file has .+ by wave, which were not read\.$|^Biograph's layout has .+": "",
    r"^Columns that differ between the transitions of one stay were left out: .+": "",
}

# Linked tables (people, diagnoses, measurements), joined by survival's own tmerge.
source("scripts/common.R")

## NAFLD: first CVD from nafld3, and the latest HDL from nafld2. Time before a person's first HDL is left out.
p <- nafld1[c("id", "age", "male", "futime", "status")]; names(p)[2] <- "age0"
first <- aggregate(days ~ id, subset(nafld3, event %in% c("MI", "stroke", "heart failure")), min)
p$onset <- first$days[match(p$id, first$id)]
p$onset[which(p$onset > p$futime | (p$onset == p$futime & p$status == 1))] <- NA
hdl <- aggregate(value ~ id + days, subset(nafld2, test == "hdl"), mean)  # the mean of a day's values
t <- tmerge(p[c("id", "age0", "male")], p, id = id, dead = event(futime, status))
t <- tmerge(t, p, id = id, falls = event(onset), ill = tdc(onset))
t <- as.data.frame(unclass(tmerge(t, hdl, id = id, hdl = tdc(days, value))))
t <- t[!is.na(t$hdl), ]
t$start <- snap(t$age0 + t$tstart / 365.25); t$stop <- snap(t$age0 + t$tstop / 365.25)
t$origin <- ifelse(t$ill == 1, "cvd", "healthy"); t$destination <- ifelse(t$dead == 1, "dead", ifelse(t$falls == 1, "cvd", ""))
living <- c("healthy", "cvd")
fits <- fit_all(split_ages(t), c("healthy -> cvd", "healthy -> dead", "cvd -> dead"), "age + male + hdl")
save_json(list(
  conventions = paste("survival's nafld1, nafld2 and nafld3, joined by tmerge. CVD is the first MI, stroke or heart failure. hdl is the latest",
    "value (the mean of a day's values), which holds from its day on; time before a person's first is left out. Poisson on age + male + hdl",
    "in yearly bands. Years are for male = 0 and hdl = 60, from 50 with an open band at 110."),
  people = length(unique(t$id)), fits = lapply(fits, coefs), years = by_state(years_in_state(glm_generator(fits, living, data.frame(male = 0, hdl = 60)), 50, 110), living)),
  "nafld_linked")

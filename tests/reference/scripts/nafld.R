# The NAFLD cohort: Poisson and Cox regressions, life expectancy, Aalen-Johansen and a survey design.
source("scripts/common.R")
suppressMessages({library(survival); library(etm); library(survey)})
made <- made_with("survival", "etm", "survey")

cohort <- nafld_cohort()
spells <- nafld_spells(); rows <- split_ages(spells)
living <- c("healthy", "cvd"); moves <- c("healthy -> cvd", "healthy -> dead", "cvd -> dead")
models <- fit_all(rows, moves, "age + sex + nafld")
profiles <- expand.grid(sex = c("F", "M"), nafld = 0:1, stringsAsFactors = FALSE)
tables <- function(models, profiles) lapply(seq_len(nrow(profiles)), function(i) {
  g <- glm_generator(models, living, profiles[i, ])
  list(profile = as.list(profiles[i, ]), at_50 = by_state(years_in_state(g, 50, 110), living),
       at_70 = by_state(years_in_state(g, 70, 110), living),
       from_50_to_80 = by_state(years_in_state(g, 50, 80, open = FALSE), living))
})
bmi_models <- fit_all(rows[!is.na(rows$bmi), ], moves, "age + sex + nafld + bmi")
save_json(list(made_with = made,
  about = "survival's NAFLD cohort; age = baseline_age + day / 365.25; bands (a, a+1], age at the midpoint; last band open at 110; tables are [initial state][state]",
  spells = nrow(spells), prevalent_at_entry = sum(spells$origin == "cvd" & spells$start == spells$entry),
  `age + sex + nafld` = list(models = lapply(models, coefs), years = tables(models, profiles)),
  `age + sex + nafld + bmi` = list(people = sum(!is.na(cohort$bmi)), models = lapply(bmi_models, coefs),
     years = tables(bmi_models, cbind(profiles, bmi = 30)))), "nafld_poisson")

cox <- lapply(setNames(strsplit(moves, " -> "), moves), function(ft) {
  s <- spells[spells$origin == ft[1], ]; s$y <- s$destination == ft[2]
  m <- coxph(Surv(start, stop, y) ~ sex + nafld, s, cluster = id, ties = "efron", eps = 1e-12, toler.chol = 1e-13)
  H <- summary(survfit(m, data.frame(sex = "F", nafld = 0), ctype = 1, se.fit = FALSE), times = c(50, 60, 70, 80, 90))$cumhaz
  He <- summary(survfit(m, data.frame(sex = "F", nafld = 0), ctype = 2, se.fit = FALSE), times = c(50, 60, 70, 80, 90))$cumhaz
  list(terms = names(coef(m)), coef = unname(coef(m)), se = sqrt(diag(m$naive.var)), se_by_person = sqrt(diag(m$var)),
       ages = c(50, 60, 70, 80, 90), cumulative_hazard_breslow = H, cumulative_hazard_efron = He)
})
save_json(list(made_with = made, about = "survival's NAFLD cohort; sex + nafld on the age scale, risk set start < t <= stop, Efron ties; cumulative hazards for sex F, nafld 0",
  models = cox), "nafld_cox")

tra <- matrix(FALSE, 3, 3); tra[1, 2:3] <- TRUE; tra[2, 3] <- TRUE
e <- etm(data.frame(id = spells$id, from = spells$origin, to = ifelse(spells$destination == "", "cens", spells$destination),
  entry = spells$start, exit = spells$stop), c(living, "dead"), tra, "cens", s = 50, t = 90)
at <- sapply(c(60, 70, 80, 90), function(a) max(which(e$time <= a)))
P <- function(j) e$est[1, j, ]; width <- diff(c(e$time, 90))
save_json(list(made_with = made, about = "survival's NAFLD cohort; Aalen-Johansen from healthy at 50, Greenwood-type variance", ages = c(60, 70, 80, 90),
  probability = list(healthy = unname(P(1)[at]), cvd = unname(P(2)[at]), dead = unname(P(3)[at])),
  variance = lapply(c(healthy = "healthy", cvd = "cvd", dead = "dead"), function(s) unname(trcov(e, paste("healthy", s))[at])),
  years_from_50_to_90 = list(healthy = e$time[1] - 50 + sum(P(1) * width), cvd = sum(P(2) * width))), "nafld_aalen_johansen")

rows$weight <- 0.5 + (rows$id %% 7) / 4; rows$stratum <- rows$id %% 10; rows$psu <- rows$id %% 60
survey <- lapply(setNames(strsplit(moves, " -> "), moves), function(ft) {
  rows$y <- as.integer(rows$destination == ft[2])
  design <- subset(svydesign(~psu, strata = ~stratum, weights = ~weight, data = rows), origin == ft[1])
  m <- svyglm(y ~ age + sex + nafld + offset(log(exposure)), design, family = quasipoisson, control = list(epsilon = 1e-13, maxit = 100))
  list(terms = names(coef(m)), coef = unname(coef(m)), se = unname(SE(m)))
})
save_json(list(made_with = made, about = "survival's NAFLD cohort with a made-up design: weight = 0.5 + (id mod 7) / 4, stratum = id mod 10, psu = id mod 60; linearised SEs",
  models = survey), "nafld_survey")

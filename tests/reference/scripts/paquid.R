# The PAQUID cohort: a panel in which age advances between visits, or is held.
source("scripts/common.R")
suppressMessages(library(msm))

p <- read_given("paquid"); p$code <- c(healthy = 1, dementia = 2, dead = 3, alive = 99)[p$state]
p$male <- as.integer(p$sex == "M")
# msm holds covariates fixed between rows, so a row of unknown state at each birthday makes age advance.
birthdays <- do.call(rbind, lapply(split(p, p$id), function(r) {
  a <- setdiff(seq(floor(min(r$age)), ceiling(max(r$age))), r$age); a <- a[a > min(r$age) & a < max(r$age)]
  if (length(a)) transform(r[rep(1, length(a)), ], age = a, code = 99) }))
long <- rbind(p, birthdays); long <- long[order(long$id, long$age), ]
long$x <- (floor(long$age) + 0.5 - 80) / 10; p$x <- (p$age - 80) / 10
Q <- rbind(c(0, .02, .05), c(0, 0, .2), 0); off <- cbind(c(1, 1, 2), c(2, 3, 3))
moves <- c("healthy -> dementia", "healthy -> dead", "dementia -> dead"); living <- c("healthy", "dementia")
run <- function(d) {
  m <- msm(code ~ age, id, data = d, qmatrix = Q, deathexact = 3, censor = 99, censor.states = 1:2, center = FALSE,
           covariates = ~ x + male + schooling, control = list(fnscale = 6000, reltol = 1e-14, maxit = 2000))
  B <- sapply(m$Qmatrices[c("logbaseline", "x", "male", "schooling")], function(q) q[off])
  B[, 1] <- B[, 1] - 8 * B[, 2]; B[, 2] <- B[, 2] / 10
  se <- sapply(m$QmatricesSE[c("x", "male", "schooling")], function(q) q[off]); se[, 1] <- se[, 1] / 10
  years <- lapply(0:1, function(s) list(profile = list(sex = "F", schooling = s), at_70 = by_state(years_in_state(function(a) {
    r <- exp(B %*% c(1, a + .5, 0, s)); rbind(c(-r[1] - r[2], r[1]), c(0, -r[3])) }, 70, 110), living)))
  list(minus_2_loglik = as.numeric(m$minus2loglik), transitions = moves, terms = c("(Intercept)", "age", "sexM", "schooling"),
       coef = unname(B), se_without_intercept = unname(se), years = years)
}
save_json(list(made_with = paste("msm", packageVersion("msm")),
  about = "SmoothHazard's PAQUID sample, as visits; age + sex + schooling; exact deaths; 'alive' is healthy or dementia; tables are [initial state][state], last band open at 110",
  bands_of_one_year = run(long), age_fixed_at_each_visit = run(p)), "paquid_markov")

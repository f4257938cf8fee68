# Heart transplants: six models of a panel with exact deaths.
source("scripts/common.R")
suppressMessages({library(msm)})
made <- made_with("msm")

Q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0)
tight <- list(fnscale = 4000, reltol = 1e-15, maxit = 10000)
off <- which(Q > 0, arr.ind = TRUE); off <- off[order(off[, 1], off[, 2]), ]; labels <- paste(off[, 1], "->", off[, 2])
report <- function(m, ...) { q <- qmatrix.msm(m, ...)
  list(minus_2_loglik = as.numeric(m$minus2loglik), transitions = labels, rate = q$estimates[off], se_rate = q$SE[off]) }
m0 <- msm(state ~ years, PTNUM, data = cav, qmatrix = Q, deathexact = 4, control = tight)
m1 <- msm(state ~ years, PTNUM, data = cav, qmatrix = Q, deathexact = 4, covariates = ~dage, control = tight)
m2 <- msm(state ~ years, PTNUM, data = cav, qmatrix = Q, deathexact = 4, pci = 5, control = tight)
m3 <- msm(state ~ years, PTNUM, data = cav, qmatrix = Q, control = tight)
unk <- cav; unk$state[unk$state %in% 2:3 & unk$firstobs == 0 & unk$PTNUM %% 5 == 0] <- 99
m4 <- msm(state ~ years, PTNUM, data = unk, qmatrix = Q, deathexact = 4, censor = 99, censor.states = 2:3, control = tight)
Qh <- rbind(c(0, .148, 0, .0171), c(0, 0, .202, .081), c(0, 0, 0, .126), 0)
Eh <- rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0)
m5 <- msm(state ~ years, PTNUM, data = cav, qmatrix = Qh, ematrix = Eh, deathexact = 4, obstrue = firstobs, control = tight)
oh <- which(Qh > 0, arr.ind = TRUE); oh <- oh[order(oh[, 1], oh[, 2]), ]
save_json(list(made_with = made, about = "msm's cav; time is `years` since transplant; state 4 is death",
  constant = c(report(m0), list(years_from_state_1 = unname(totlos.msm(m0)[1:3]), visits_from_state_1 = unname(envisits.msm(m0)[1:3]),
    mean_stay = sojourn.msm(m0)$estimates, probability_at_10_from_state_1 = unname(pmatrix.msm(m0, 10)[1, ]),
    ever_in_state_3_by_10_from_state_1 = unname(ppass.msm(m0, tot = 10)[1, 3]),
    discounted_at_force_0.03_from_state_1 = unname(totlos.msm(m0, tot = 200, discount = 0.03)[1:3]))),
  donor_age = c(report(m1, covariates = list(dage = 30)), list(rates_are_at = "dage 30", log_hazard_ratio = m1$Qmatrices$dage[off])),
  rates_change_at_5 = list(minus_2_loglik = as.numeric(m2$minus2loglik), transitions = labels,
    rate_before = qmatrix.msm(m2, covariates = list(timeperiod = "[-Inf,5)"))$estimates[off],
    rate_after = qmatrix.msm(m2, covariates = list(timeperiod = "[5,Inf)"))$estimates[off]),
  death_time_not_exact = report(m3),
  unknown_states = c(list(recoded = "after a person's first row, states 2 and 3 become 99 (2 or 3) where PTNUM mod 5 is 0"), report(m4)),
  misclassified = list(about = "no recovery; the first row's state is true; errors to neighbouring living states only",
    minus_2_loglik = as.numeric(m5$minus2loglik), transitions = paste(oh[, 1], "->", oh[, 2]), rate = qmatrix.msm(m5)$estimates[oh],
    observed_given_true = unname(unclass(ematrix.msm(m5)$estimates)[1:3, 1:3]))), "cav_markov")

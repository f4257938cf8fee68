# Multinomial logits of next year's state: the MGUS cohort, and with a folder of data the GLHS too.
source("scripts/common.R")
suppressMessages({library(survival); library(nnet)})
made <- made_with("survival", "nnet")

pairs <- function(w) { n <- nrow(w); k <- which(w$id[-n] == w$id[-1]); cbind(w[k, ], next_state = w$state[k + 1]) }
logits <- function(p, rhs) lapply(split(p, p$state, drop = TRUE), function(o) {
  o$y <- relevel(factor(o$next_state), as.character(o$state[1]))
  m <- multinom(as.formula(paste("y ~", rhs)), o, trace = FALSE, reltol = 1e-16, maxit = 5000, Hess = TRUE); s <- summary(m)
  list(pairs = nrow(o), to = levels(o$y)[-1], terms = m$coefnames, coef = unname(rbind(s$coefficients)), se = unname(rbind(s$standard.errors)), loglik = -m$value)
})
m <- mgus2; yearly <- do.call(rbind, lapply(seq_len(nrow(m)), function(i) {
  t <- seq(0, if (m$death[i] == 1) ceiling(m$futime[i] / 12) else floor(m$futime[i] / 12))
  data.frame(id = m$id[i], age = m$age[i] + t, sex = as.character(m$sex[i]),
    state = ifelse(m$death[i] == 1 & t * 12 >= m$futime[i], "dead", ifelse(m$pstat[i] == 1 & t * 12 >= m$ptime[i], "pcm", "mgus"))) }))
about <- "next year's state on age + sex, one model per origin, staying as the base outcome; `age` is the age at the step's start"
save_json(list(made_with = made, about = about, models = logits(pairs(yearly), "age + sex")), "mgus2_yearly_logit")
if (length(commandArgs(trailingOnly = TRUE)))
  save_json(list(made_with = made, about = about, models = logits(pairs(read_given("glhs_yearly")), "age + sex")), "glhs_yearly_logit")

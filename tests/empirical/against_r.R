# `d` holds the spells. `dur0` and `dur1` are the times since the stay began.
suppressMessages({library(survival); library(etm); library(survey)})
states <- c("healthy", "ill", "dead")
d$to <- ifelse(d$destination == "", "cens", d$destination)
d$event <- factor(d$to, c("cens", states))
d$istate <- factor(d$origin, states)
ages <- c(63, 65.3, 70)

allowed <- matrix(c(FALSE, TRUE, TRUE, TRUE, FALSE, TRUE, FALSE, FALSE, FALSE), 3, byrow = TRUE)
e <- etm(data.frame(id = d$id, entry = d$start, exit = d$stop, from = d$origin, to = d$to), states, allowed, "cens", s = 61)
greenwood <- sapply(states, function(s) list(p = trprob(e, paste("ill", s), ages), v = trcov(e, paste("ill", s), ages)), simplify = FALSE)

# No move falls on 61.001, so the conventions for moves at the landmark do not matter.
later <- d[d$stop > 61.001, ]
later$start <- pmax(later$start, 61.001)
w <- survfit(Surv(start, stop, event) ~ 1, later, id = id, istate = istate, weights = w, p0 = c(1, 0, 0), influence = TRUE)
s <- summary(w, times = ages)

ill <- d[d$origin == "ill", ]
km <- function(...) {
  s <- summary(survfit(Surv(dur0, dur1, to != "cens") ~ 1, ill, conf.type = "log-log", ...), times = c(0.5, 2, 5))
  s[c("surv", "std.err", "lower", "upper", "n.risk")]
}
na <- summary(survfit(Surv(start, stop, to == "dead") ~ 1, ill, ctype = 1), times = ages)
weighted_km <- summary(survfit(Surv(dur0, dur1, to != "cens") ~ 1, ill, weights = w, id = id, robust = TRUE), times = c(0.5, 2, 5))

d$died <- as.numeric(d$origin == "ill" & d$to == "dead")
d$years <- (d$origin == "ill") * (d$stop - d$start)
ratio <- svyratio(~died, ~years, svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE))

list(
  greenwood = greenwood, weighted = list(p = s$pstate, se = s$std.err), km = km(),
  weighted_km = weighted_km[c("surv", "std.err")], na = na[c("cumhaz", "std.chaz")], ratio = c(coef(ratio), SE(ratio))
)

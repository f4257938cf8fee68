# The NAFLD cohort: 2,000 resamples of people, and a table from Cox baselines.
source("scripts/common.R")
set.seed(1)

spells <- nafld_spells(); rows <- split_ages(spells)
living <- c("healthy", "cvd"); moves <- c("healthy -> cvd", "healthy -> dead", "cvd -> dead")
person <- match(rows$id, unique(rows$id)); n <- max(person)
key <- interaction(rows$origin, rows$age, rows$sex, rows$nafld, drop = TRUE); cells <- rows[match(levels(key), key), ]
X <- model.matrix(~ age + sex + nafld, cells); Y <- cbind(rows$exposure, rows$destination == "cvd", rows$destination == "dead")
draws <- replicate(2000, {
  S <- rowsum(Y * tabulate(sample(n, replace = TRUE), n)[person], as.integer(key))
  B <- sapply(strsplit(moves, " -> "), function(ft) { o <- cells$origin == ft[1] & S[, 1] > 0
    glm.fit(X[o, ], S[o, if (ft[2] == "cvd") 2 else 3], offset = log(S[o, 1]), family = poisson())$coefficients })
  e <- sapply(0:1, function(nafld) { E <- years_in_state(function(a) { r <- exp(c(1, a + .5, 0, nafld) %*% B)
    rbind(c(-r[1] - r[2], r[1]), c(0, -r[3])) }, 50, 110)[1, ]; c(E, sum(E)) })
  cbind(e, e[, 2] - e[, 1]) })
describe <- function(j) setNames(lapply(1:3, function(i) { x <- draws[i, j, ]
  list(se = round(sd(x), 3), lower = round(unname(quantile(x, .025)), 2), upper = round(unname(quantile(x, .975)), 2)) }), c(living, "total"))
save_json(list(about = "survival's NAFLD cohort; Poisson age + sex + nafld; women healthy at 50; 2,000 resamples of people, so an SE is good to about 2%",
  nafld_0 = describe(1), nafld_1 = describe(2), difference = describe(3)), "nafld_bootstrap")
save_json(list(about = "survival's NAFLD cohort; Cox sex + nafld; a band's rate is the rise of the Breslow cumulative hazard over (a, a+1]; women; [initial state][state]",
  from_50_to_90 = lapply(c(nafld_0 = 0, nafld_1 = 1), function(v) by_state(years_in_state(
    cox_generator(spells, moves, living, "sex + nafld", data.frame(sex = "F", nafld = v), 50:90), 50, 90, open = FALSE), living))),
  "nafld_cox_table")

# What the scripts share. Run each from the folder above this one, as in: Rscript scripts/cav.R
suppressMessages({library(survival); library(expm); library(jsonlite)})

snap <- function(x) round(x, 9)

# One row per person -> spells of the healthy/ill/dead model. An onset at the age of death is a direct death.
illness_death <- function(d, ill) {
  d$entry <- snap(d$entry); d$exit <- snap(d$exit); d$onset <- snap(d$onset)
  d$onset[which(d$onset > d$exit | (d$onset == d$exit & d$died == 1))] <- NA
  prevalent <- !is.na(d$onset) & d$onset <= d$entry
  h <- d[!prevalent, ]; h$start <- h$entry; h$stop <- ifelse(is.na(h$onset), h$exit, h$onset)
  h$origin <- "healthy"; h$destination <- ifelse(!is.na(h$onset), ill, ifelse(h$died == 1, "dead", ""))
  s <- d[!is.na(d$onset), ]; s$start <- pmax(s$onset, s$entry); s$stop <- s$exit
  s$origin <- ill; s$destination <- ifelse(s$died == 1, "dead", "")
  out <- rbind(h, s); out[out$stop > out$start, ]
}

# Spells -> one row per spell and band (a, a + 1], with `age` the band's midpoint.
split_ages <- function(s) {
  lo <- floor(s$start); n <- ceiling(s$stop) - lo
  r <- s[rep(seq_len(nrow(s)), n), ]; band <- rep(lo, n) + sequence(n) - 1
  r$exposure <- pmin(r$stop, band + 1) - pmax(r$start, band)
  r$destination[r$stop > band + 1] <- ""; r$age <- band + 0.5; r
}

fit_poisson <- function(rows, from, to, rhs, w = NULL) {
  r <- rows[rows$origin == from, ]; r$y <- as.integer(r$destination == to); r$w_ <- if (is.null(w)) 1 else r[[w]]
  m <- suppressWarnings(glm(as.formula(paste("y ~", rhs, "+ offset(log(exposure))")), poisson, r, weights = w_,
                            control = list(epsilon = 1e-13, maxit = 100)))
  m$rows <- r; m
}

# The sandwich with each person's scores added up, and no correction for small samples.
vcov_by_person <- function(m) {
  scores <- rowsum(model.matrix(m) * residuals(m, "working") * weights(m, "working"), m$rows$id)
  vcov(m) %*% crossprod(scores) %*% vcov(m)
}

coefs <- function(m) list(events = sum(m$rows$y), exposure = sum(m$rows$exposure), terms = names(coef(m)),
  coef = unname(coef(m)), se = unname(sqrt(diag(vcov(m)))),
  se_by_person = unname(sqrt(diag(vcov_by_person(m)))))

# Years in each living state by state at `from`; generator(a) is the living block of Q in the band that starts at a.
years_in_state <- function(generator, from, to, open = TRUE, h = 1) {
  k <- nrow(generator(from)); P <- diag(k); E <- matrix(0, k, k)
  for (a in seq(from, to - h, by = h)) {
    M <- expm(h * rbind(cbind(generator(a), diag(k)), matrix(0, k, 2 * k)))
    E <- E + P %*% M[1:k, k + 1:k]; P <- P %*% M[1:k, 1:k]
  }
  if (open) E + P %*% solve(-generator(to)) else E
}

glm_generator <- function(models, living, profile) function(a) {
  Q <- matrix(0, length(living), length(living), dimnames = list(living, living))
  for (name in names(models)) {
    ft <- strsplit(name, " -> ")[[1]]
    rate <- predict(models[[name]], data.frame(profile, age = a + 0.5, exposure = 1), type = "response")
    Q[ft[1], ft[1]] <- Q[ft[1], ft[1]] - rate
    if (ft[2] %in% living) Q[ft[1], ft[2]] <- rate
  }
  Q
}

by_state <- function(E, living) setNames(lapply(seq_along(living), function(i) setNames(as.list(E[i, ]), living)), living)
fit_all <- function(rows, names, rhs, w = NULL)
  setNames(lapply(strsplit(names, " -> "), function(ft) fit_poisson(rows, ft[1], ft[2], rhs, w)), names)

save_json <- function(x, name)
  write_json(x, file.path("figures", paste0(name, ".json")), auto_unbox = TRUE, digits = I(10), pretty = TRUE)

made_with <- function(...) paste(c(paste("R", getRversion()), sapply(c(...), function(p) paste(p, packageVersion(p)))), collapse = ", ")

# For data that are no table of an R package as they stand. README.md gives their columns.
read_given <- function(name) {
  folder <- commandArgs(trailingOnly = TRUE)
  if (length(folder) != 1) stop("Give the folder that holds ", name, ".csv as the script's argument.")
  read.csv(file.path(folder, paste0(name, ".csv")))
}

nafld_cohort <- function() {
  d <- survival::nafld1; e <- survival::nafld3
  cvd <- e[e$event %in% c("MI", "stroke", "heart failure"), ]
  first <- tapply(cvd$days, cvd$id, min)
  data.frame(id = d$id, baseline_age = d$age, sex = ifelse(d$male == 1, "M", "F"),
    nafld = as.integer(!is.na(d$case.id) & d$id == d$case.id), bmi = d$bmi,
    cvd_day = unname(first[as.character(d$id)]), exit_day = d$futime, died = d$status)
}
nafld_spells <- function(d = nafld_cohort()) {
  d$entry <- d$baseline_age; d$exit <- d$entry + d$exit_day / 365.25; d$onset <- d$entry + d$cvd_day / 365.25
  illness_death(d, "cvd")
}

# Cox per transition; a band's rate is the rise of the Breslow cumulative hazard across it.
cox_generator <- function(spells, moves, living, rhs, profile, ages) {
  rates <- lapply(setNames(strsplit(moves, " -> "), moves), function(ft) {
    s <- spells[spells$origin == ft[1], ]; s$y <- s$destination == ft[2]
    m <- coxph(as.formula(paste("Surv(start, stop, y) ~", rhs)), s, model = TRUE)
    diff(summary(survfit(m, profile, ctype = 1, se.fit = FALSE), times = ages, extend = TRUE)$cumhaz)
  })
  function(a) {
    Q <- matrix(0, length(living), length(living), dimnames = list(living, living))
    for (name in moves) {
      ft <- strsplit(name, " -> ")[[1]]; rate <- rates[[name]][match(a, ages)]
      Q[ft[1], ft[1]] <- Q[ft[1], ft[1]] - rate
      if (ft[2] %in% living) Q[ft[1], ft[2]] <- rate
    }
    Q
  }
}

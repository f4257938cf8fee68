# Writes cohort.rds: a tibble with the column classes that R users have. Run it in this folder.
cohort <- data.frame(id = 1:3, ill = c(TRUE, NA, FALSE), name = c("Zoë", "", NA))
cohort$sex <- factor(c("M", "F", NA), levels = c("M", "F"))
cohort$born <- as.Date(c("1931-02-03", NA, "1975-12-31"))
cohort$seen <- as.POSIXct(c("2001-06-01 00:30", "2002-01-01 12:00", NA), tz = "Europe/Paris")
cohort$wait <- as.difftime(c(1, 2, NA), units = "weeks")
cohort$visits <- c(120L, NA, 3L)
cohort$smoker <- structure(
  c(2, -9, 1), labels = c(refused = -9, never = 1, daily = 2), na_values = -9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
class(cohort) <- c("tbl_df", "tbl", "data.frame")
saveRDS(cohort, "cohort.rds")

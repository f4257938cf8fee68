# Writes classes.RData: a workspace whose data frame has the less usual classes of column. Run it in this folder.
people <- data.frame(id = 1:2)
people$local <- strptime(c("2003-05-01 00:30", NA), "%Y-%m-%d %H:%M", tz = "Asia/Tokyo")
people$midnight <- .POSIXct(as.numeric(as.POSIXct(c("2003-05-01", "2003-12-01"), tz = "Europe/Paris")), tz = "")
people$scaled <- scale(c(20, 30), scale = FALSE)
people$with_na <- addNA(factor(c("a", NA)))
people$sex <- structure(c("M", "F"), labels = c(Male = "M", Female = "F"), class = c("haven_labelled", "character"))
# 2^53 + 1 and NA, as the package bit64 stores them.
bytes <- as.raw(c(0, 0x20, 0, 0, 0, 0, 0, 1, 0x80, 0, 0, 0, 0, 0, 0, 0))
people$long <- structure(readBin(bytes, "double", 2, endian = "big"), class = "integer64")
people$day <- structure(c(11347L, NA), class = c("IDate", "Date"))
people$several <- list(1:2, "a")
people$pair <- cbind(1:2, 3:4)
people$coded <- structure(c(5, 6), class = "unheard_of")
helper <- function(x) x + 1
save(people, helper, file = "classes.RData")

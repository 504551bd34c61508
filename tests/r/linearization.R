# Rscript tests/r/linearization.R > tests/r/linearization.csv    (survey 4.1.1)
source("tests/r/design.R")
cat("case,estimate,se\n")
for (distance in c("linear", "raking")) {
  report(distance, calibrate(design, model, targets, calfun = distance, epsilon = 1e-12))
}
found <- svyquantile(~spend, calibrate(design, model, targets), c(0.25, 0.5, 0.9), qrule = "math")
cat(sprintf("quantile,%.12g,%.12g\n", coef(found), SE(found)), sep = "")

# Rscript tests/r/jackknife.R > tests/r/jackknife.csv    (survey 4.1.1)
source("tests/r/design.R")
replicates <- as.svrepdesign(design, type = "JKn", mse = TRUE, compress = FALSE)
cat("case,estimate,se\n")
for (distance in c("linear", "raking", "logit")) {
  bounds <- if (distance == "logit") c(0.5, 2) else c(-Inf, Inf)
  report(distance, calibrate(replicates, model, targets, calfun = distance, bounds = bounds, epsilon = 1e-12, compress = FALSE))
}

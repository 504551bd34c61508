# The synthetic phone survey as one R survey design, with eta = 0.4. Scripts here run from the project's root.
suppressMessages(library(survey))
landline <- transform(read.csv("sample_data/landline.csv"), stratum = region, p = p_landline, share = 0.4)
cell <- transform(read.csv("sample_data/cell.csv"), stratum = "cell", p = p_cell, share = 0.6)
rows <- rbind(landline, cell)
rows$base <- ifelse(rows$has_landline & rows$has_cell, rows$share, 1) / rows$p
rows$goes <- as.numeric(rows$cinema == "yes")
design <- svydesign(~1, strata = ~stratum, weights = ~base, fpc = ~p, data = rows)
model <- ~ 0 + has_landline + has_cell + I(has_landline * income) + I(has_cell * call_minutes)
targets <- c(124572, 163838, 225570271, 30502120)

report <- function(case, calibrated) {
  found <- list(
    svytotal(~spend, calibrated), svyby(~spend, ~sex, calibrated, svymean),
    svymean(~goes, calibrated), svyratio(~spend, ~income, calibrated)
  )
  cat(sprintf("%s,%.12g,%.12g\n", case, unlist(lapply(found, coef)), unlist(lapply(found, SE))), sep = "")
}

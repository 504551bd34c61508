# Rscript tests/r/export.R > tests/r/export.csv    (survey 4.1.1; dfweight on the PATH)
# Runs dfweight's own R statement on the two exported files, for each method in tests/r/export.yaml.
source("tests/r/design.R")
methods <- yaml::read_yaml("tests/r/export.yaml")
config <- yaml::read_yaml("configs/two_variables.yaml")
config$eta <- 0.4
config$calibration <- list(distance = "raking")
for (name in names(config$frames)) {
  config$frames[[name]]$file <- normalizePath(file.path("configs", config$frames[[name]]$file))
  config$frames[[name]]$fpc <- "true"
}
setwd(tempdir())
cat("case,estimate,se\n")
for (case in names(methods)) {
  config$variance <- c(methods[[case]], export_replicates = "true", center = "estimate")
  for (name in names(config$frames)) { # BRR needs pairs: each answer to `cinema` is one PSU of its stratum
    config$frames[[name]]$psu <- if (identical(methods[[case]]$method, "brr")) "cinema"
  }
  yaml::write_yaml(config, "config.yaml", precision = 15)
  stopifnot(system("dfweight variance --quiet") == 0)
  setwd("output/variance")
  eval(parse(text = jsonlite::fromJSON("replicates.json")$statements$r))
  setwd("../..")
  report(case, update(design, goes = as.numeric(cinema == "yes")))
}

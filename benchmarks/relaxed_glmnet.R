# Usage: Rscript relaxed_glmnet.R FILE ROWS COLUMNS INSTANCES INTERCEPT
# FILE holds doubles: for each instance X by columns, then y. For each, a line gives the processor
# seconds of cv.glmnet(relax = TRUE), then the intercept and coefficients at its least error.
suppressMessages(library(glmnet))

arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
intercept <- as.logical(arguments[5])

set.seed(0)
# R loads and compiles code on its first call.
invisible(cv.glmnet(matrix(rnorm(150), 50), rnorm(50), relax = TRUE))

data <- file(arguments[1], "rb")
for (instance in seq_len(as.integer(arguments[4]))) {
  x <- matrix(readBin(data, "double", n * p), n, p)
  y <- readBin(data, "double", n)
  times <- system.time(fit <- cv.glmnet(x, y, relax = TRUE, intercept = intercept))
  model <- as.numeric(coef(fit, s = "lambda.min", gamma = "gamma.min"))
  cat(sprintf("%.17g", c(times[1] + times[2], model)), "\n")
}
close(data)

# Usage: Rscript cv_glmnet.R FILE ROWS COLUMNS CORES GROUPS
# FILE holds doubles: X by columns, then y. Each line of input asks for one cv.glmnet, which is
# answered by a line with its seconds, its least error and its number of non-zero coefficients.
# Unless GROUPS is 0, the folds are the rows modulo that number.
suppressMessages(library(glmnet))

arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
cores <- as.integer(arguments[4])
groups <- as.integer(arguments[5])

data <- file(arguments[1], "rb")
x <- matrix(readBin(data, "double", n * p), n, p)
y <- readBin(data, "double", n)
close(data)

if (cores > 1) doParallel::registerDoParallel(cores = cores)
search <- function(x, y) {
  set.seed(0)
  folds <- if (groups) (seq_along(y) - 1) %% groups + 1
  cv.glmnet(x, y, nfolds = 10, foldid = folds, parallel = cores > 1)
}

# R loads and compiles code on its first calls.
for (call in 1:2) search(matrix(rnorm(250), 50), rnorm(50))
cat("ready\n")
flush(stdout())

requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  start <- Sys.time()
  fit <- search(x, y)
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  best <- which.min(fit$cvm)
  cat(sprintf("%.17g", c(seconds, fit$cvm[best], fit$nzero[best])), "\n")
  flush(stdout())
}

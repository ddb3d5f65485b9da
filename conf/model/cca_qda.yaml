# Corbin 2019: a CCA spatial filter, Fisher scores, PCA and quadratic discriminant analysis.
name: cca_qda
kind: cca_qda
rate: 64  # Hz; a faster recording is averaged down to it
spatial_filter: cca  # cca, car (the common average) or laplacian
components: 4  # CCA filters to keep; with fewer channels, all of them
fisher_z: 0.8  # keep features whose Fisher score has this z-value or more; null keeps all
variance: 0.75  # keep the principal components that explain this share of the variance
classifier: qda  # qda, lda, naive_bayes or svm (linear, C = 1)

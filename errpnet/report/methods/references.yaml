# What the Methods may cite. An entry is an article if it has a journal, a conference paper if it
# has a booktitle, and else misc. A key is its first author's name and its year.
ablin2018:
  author: Ablin, P.; Cardoso, J.-F.; Gramfort, A.
  title: Faster independent component analysis by preconditioning with Hessian approximations
  journal: IEEE Transactions on Signal Processing
  volume: 66
  pages: 4040–4049
akiba2019:
  author: Akiba, T.; Sano, S.; Yanase, T.; Ohta, T.; Koyama, M.
  title: "Optuna: a next-generation hyperparameter optimization framework"
  booktitle: Proceedings of the 25th ACM SIGKDD International Conference on Knowledge Discovery and Data Mining
  pages: 2623–2631
barachant2012:
  author: Barachant, A.; Bonnet, S.; Congedo, M.; Jutten, C.
  title: Multiclass brain-computer interface classification by Riemannian geometry
  journal: IEEE Transactions on Biomedical Engineering
  volume: 59
  pages: 920–928
barachant2014:
  author: Barachant, A.; Congedo, M.
  title: A plug&play P300 BCI using information geometry
  howpublished: arXiv:1409.0107
bengio2004:
  author: Bengio, Y.; Grandvalet, Y.
  title: No unbiased estimator of the variance of K-fold cross-validation
  journal: Journal of Machine Learning Research
  volume: 5
  pages: 1089–1105
bigdelyshamlo2015:
  author: Bigdely-Shamlo, N.; Mullen, T.; Kothe, C.; Su, K.-M.; Robbins, K. A.
  title: "The PREP pipeline: standardized preprocessing for large-scale EEG analysis"
  journal: Frontiers in Neuroinformatics
  volume: 9
  pages: 16
blankertz2008:
  author: Blankertz, B.; Tomioka, R.; Lemm, S.; Kawanabe, M.; Müller, K.-R.
  title: Optimizing spatial filters for robust EEG single-trial analysis
  journal: IEEE Signal Processing Magazine
  volume: 25
  pages: 41–56
blankertz2011:
  author: Blankertz, B.; Lemm, S.; Treder, M.; Haufe, S.; Müller, K.-R.
  title: "Single-trial analysis and classification of ERP components: a tutorial"
  journal: NeuroImage
  volume: 56
  pages: 814–825
brown2001:
  author: Brown, L. D.; Cai, T. T.; DasGupta, A.
  title: Interval estimation for a binomial proportion
  journal: Statistical Science
  volume: 16
  pages: 101–133
  doi: 10.1214/ss/1009213286
chavarriaga2010:
  author: Chavarriaga, R.; Millán, J. d. R.
  title: Learning from EEG error-related potentials in noninvasive brain-computer interfaces
  journal: IEEE Transactions on Neural Systems and Rehabilitation Engineering
  volume: 18
  pages: 381–388
chen2010:
  author: Chen, Y.; Wiesel, A.; Eldar, Y. C.; Hero, A. O.
  title: Shrinkage algorithms for MMSE covariance estimation
  journal: IEEE Transactions on Signal Processing
  volume: 58
  pages: 5016–5029
corbin2019:
  author: Corbin, K.; Frogg, J.; Lefévère-Laoide, A.; Spiess, P.
  title: Decoding of error related potentials
  howpublished: Project report
gramfort2013:
  author: Gramfort, A.; Luessi, M.; Larson, E.; Engemann, D. A.; Strohmeier, D.; Brodbeck, C.; Goj, R.; Jas, M.; Brooks, T.; Parkkonen, L.; Hämäläinen, M.
  title: MEG and EEG data analysis with MNE-Python
  journal: Frontiers in Neuroscience
  volume: 7
  pages: 267
hanley1982:
  author: Hanley, J. A.; McNeil, B. J.
  title: The meaning and use of the area under a receiver operating characteristic (ROC) curve
  journal: Radiology
  volume: 143
  pages: 29–36
he2020:
  author: He, H.; Wu, D.
  title: "Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach"
  journal: IEEE Transactions on Biomedical Engineering
  volume: 67
  pages: 399–410
hinton2006:
  author: Hinton, G. E.; Osindero, S.; Teh, Y.-W.
  title: A fast learning algorithm for deep belief nets
  journal: Neural Computation
  volume: 18
  pages: 1527–1554
hinton2015:
  author: Hinton, G.; Vinyals, O.; Dean, J.
  title: Distilling the knowledge in a neural network
  howpublished: arXiv:1503.02531
hjorth1975:
  author: Hjorth, B.
  title: An on-line transformation of EEG scalp potentials into orthogonal source derivations
  journal: Electroencephalography and Clinical Neurophysiology
  volume: 39
  pages: 526–530
jayaram2018:
  author: Jayaram, V.; Barachant, A.
  title: "MOABB: trustworthy algorithm benchmarking for BCIs"
  journal: Journal of Neural Engineering
  volume: 15
  pages: "066011"
kappenman2021:
  author: Kappenman, E. S.; Farrens, J. L.; Zhang, W.; Stewart, A. X.; Luck, S. J.
  title: "ERP CORE: an open resource for human event-related potential research"
  journal: NeuroImage
  volume: 225
  pages: 117465
  doi: 10.1016/j.neuroimage.2020.117465
kingma2015:
  author: Kingma, D. P.; Ba, J.
  title: "Adam: a method for stochastic optimization"
  booktitle: International Conference on Learning Representations
lawhern2018:
  author: Lawhern, V. J.; Solon, A. J.; Waytowich, N. R.; Gordon, S. M.; Hung, C. P.; Lance, B. J.
  title: "EEGNet: a compact convolutional neural network for EEG-based brain-computer interfaces"
  journal: Journal of Neural Engineering
  volume: 15
  pages: "056013"
ledoit2004:
  author: Ledoit, O.; Wolf, M.
  title: A well-conditioned estimator for large-dimensional covariance matrices
  journal: Journal of Multivariate Analysis
  volume: 88
  pages: 365–411
loshchilov2019:
  author: Loshchilov, I.; Hutter, F.
  title: Decoupled weight decay regularization
  booktitle: International Conference on Learning Representations
mayortorres2018:
  author: Mayor Torres, J. M.; Clarkson, T.; Stepanov, E. A.; Luhmann, C. C.; Lerner, M. D.; Riccardi, G.
  title: Enhanced error decoding from error-related potentials using convolutional neural networks
  booktitle: 40th Annual International Conference of the IEEE Engineering in Medicine and Biology Society
  pages: 360–363
mognon2011:
  author: Mognon, A.; Jovicich, J.; Bruzzone, L.; Buiatti, M.
  title: "ADJUST: an automatic EEG artifact detector based on the joint use of spatial and temporal features"
  journal: Psychophysiology
  volume: 48
  pages: 229–240
mousavi2019:
  author: Mousavi, M.; de Sa, V. R.
  title: Spatio-temporal analysis of error-related brain activity in active and passive brain-computer interfaces
  journal: Brain-Computer Interfaces
  volume: 6
  pages: 118–127
  doi: 10.1080/2326263X.2019.1671040
mullen2015:
  author: Mullen, T. R.; Kothe, C. A. E.; Chi, Y. M.; Ojeda, A.; Kerth, T.; Makeig, S.; Jung, T.-P.; Cauwenberghs, G.
  title: Real-time neuroimaging and cognitive monitoring using wearable dry EEG
  journal: IEEE Transactions on Biomedical Engineering
  volume: 62
  pages: 2553–2567
newcombe2006:
  author: Newcombe, R. G.
  title: "Confidence intervals for an effect size measure based on the Mann-Whitney statistic. Part 2: asymptotic methods and evaluation"
  journal: Statistics in Medicine
  volume: 25
  pages: 559–573
nolte2004:
  author: Nolte, G.; Bai, O.; Wheaton, L.; Mari, Z.; Vorbach, S.; Hallett, M.
  title: Identifying true brain interaction from EEG data using the imaginary part of coherency
  journal: Clinical Neurophysiology
  volume: 115
  pages: 2292–2307
ojala2010:
  author: Ojala, M.; Garriga, G. C.
  title: Permutation tests for studying classifier performance
  journal: Journal of Machine Learning Research
  volume: 11
  pages: 1833–1863
omedes2014:
  author: Omedes, J.; Iturrate, I.; Montesano, L.
  title: Brain connectivity in continuous error tasks
  booktitle: 36th Annual International Conference of the IEEE Engineering in Medicine and Biology Society
paszke2019:
  author: Paszke, A.; Gross, S.; Massa, F.; others
  title: "PyTorch: an imperative style, high-performance deep learning library"
  booktitle: Advances in Neural Information Processing Systems 32
pedregosa2011:
  author: Pedregosa, F.; Varoquaux, G.; Gramfort, A.; others
  title: "Scikit-learn: machine learning in Python"
  journal: Journal of Machine Learning Research
  volume: 12
  pages: 2825–2830
perrin1989:
  author: Perrin, F.; Pernier, J.; Bertrand, O.; Echallier, J. F.
  title: Spherical splines for scalp potential and current density mapping
  journal: Electroencephalography and Clinical Neurophysiology
  volume: 72
  pages: 184–187
perrin2012:
  author: Perrin, M.; Maby, E.; Daligault, S.; Bertrand, O.; Mattout, J.
  title: Objective and subjective evaluation of online error correction during P300-based spelling
  journal: Advances in Human-Computer Interaction
  volume: 2012
  pages: 578295
platt1999:
  author: Platt, J. C.
  title: Probabilistic outputs for support vector machines and comparisons to regularized likelihood methods
  booktitle: Advances in Large Margin Classifiers
  pages: 61–74
rivet2009:
  author: Rivet, B.; Souloumiac, A.; Attina, V.; Gibert, G.
  title: "xDAWN algorithm to enhance evoked potentials: application to brain-computer interface"
  journal: IEEE Transactions on Biomedical Engineering
  volume: 56
  pages: 2035–2043
schafer2005:
  author: Schäfer, J.; Strimmer, K.
  title: A shrinkage approach to large-scale covariance matrix estimation and implications for functional genomics
  journal: Statistical Applications in Genetics and Molecular Biology
  volume: 4
schirrmeister2017:
  author: Schirrmeister, R. T.; Springenberg, J. T.; Fiederer, L. D. J.; Glasstetter, M.; Eggensperger, K.; Tangermann, M.; Hutter, F.; Burgard, W.; Ball, T.
  title: Deep learning with convolutional neural networks for EEG decoding and visualization
  journal: Human Brain Mapping
  volume: 38
  pages: 5391–5420
sosulski2022:
  author: Sosulski, J.; Tangermann, M.
  title: Introducing block-Toeplitz covariance matrices to remaster linear discriminant analysis for event-related potential brain-computer interfaces
  journal: Journal of Neural Engineering
  volume: 19
  doi: 10.1088/1741-2552/ac9c98
spuler2014:
  author: Spüler, M.; Walter, A.; Rosenstiel, W.; Bogdan, M.
  title: Spatial filtering based on canonical correlation analysis for classification of evoked or event-related potentials in EEG data
  journal: IEEE Transactions on Neural Systems and Rehabilitation Engineering
  volume: 22
  pages: 1097–1103
tang2021:
  author: Tang, Y.; Zhang, J. J.; Corballis, P. M.; Hallum, L. E.
  title: Towards the classification of error-related potentials using Riemannian geometry
  booktitle: 43rd Annual International Conference of the IEEE Engineering in Medicine and Biology Society
  doi: 10.1109/EMBC46164.2021.9629583
varma2006:
  author: Varma, S.; Simon, R.
  title: Bias in error estimation when using cross-validation for model selection
  journal: BMC Bioinformatics
  volume: 7
  pages: 91
wilson1927:
  author: Wilson, E. B.
  title: Probable inference, the law of succession, and statistical inference
  journal: Journal of the American Statistical Association
  volume: 22
  pages: 209–212
yu2011:
  author: Yu, K.; Shen, K.; Shao, S.; others
  title: Common spatio-temporal pattern for single-trial detection of event-related potential in rapid serial visual presentation triage
  journal: IEEE Transactions on Biomedical Engineering
  volume: 58
zanini2018:
  author: Zanini, P.; Congedo, M.; Jutten, C.; Said, S.; Berthoumieu, Y.
  title: "Transfer learning: a Riemannian geometry framework with applications to brain-computer interfaces"
  journal: IEEE Transactions on Biomedical Engineering
  volume: 65
  pages: 1107–1116
zhang2018:
  author: Zhang, H.; Cisse, M.; Dauphin, Y. N.; Lopez-Paz, D.
  title: "mixup: beyond empirical risk minimization"
  booktitle: International Conference on Learning Representations

# What each experiment's paper prints, for the reports. `scores` goes by model, then by metric, with
# a value for each of `columns`. The first model is the experiment's own.

mayor_torres_2018:
  name: Mayor Torres et al. 2018
  recordings: six people who watched a cursor, in two sessions (data=bnci2015_013)
  public:
    names: [bnci2015_013, BNCI2015_013]  # errpnet's and MOABB's
    n_subjects: 6
    n_trials: 6437
    n_errors: 1322
    sessions: [s1, s2]  # one for each of the columns
  source: Table I
  columns: [session 1, session 2]
  scores:
    convnet_paper: {recall_error: [0.798, 0.751], recall_correct: [0.844, 0.838]}
    convnet_fcz_cz: {recall_error: [0.721, 0.678], recall_correct: [0.813, 0.804]}
    gaussian: {recall_error: [0.619, 0.616], recall_correct: [0.771, 0.762]}
    svm: {recall_error: [0.621, 0.583], recall_correct: [0.781, 0.779]}
    dbn: {recall_error: [0.631, 0.616], recall_correct: [0.786, 0.766]}
    majority_vote: {recall_error: [0.627, 0.625], recall_correct: [0.792, 0.784]}
  remark: >-
    For the paper's scalp maps and its ANOVA between sessions, run errpnet analyze with the same
    experiment and data.

mousavi_2019:
  name: Mousavi and de Sa 2019
  recordings: 10 people who steered a cursor by motor imagery (I), and 19 who watched one (II)
  source: Tables 1 to 4
  columns: [data set I, data set II]
  scores:
    crest: {accuracy: [0.79, 0.75]}
    crest_wm: {accuracy: [0.81, 0.76]}
    windowed_means_paper: {accuracy: [0.75, 0.71]}
    csp: {accuracy: [0.71, 0.67]}
    ctp: {accuracy: [0.62, 0.58]}
    csp_ctp: {accuracy: [0.75, 0.75]}
    drm_s: {accuracy: [0.73, 0.68]}
    drm_t: {accuracy: [0.67, 0.61]}
    drm_st: {accuracy: [0.74, 0.68]}

tang_2021:
  name: Tang et al. 2021
  recordings: seven people who heard feedback on a visual task, with 300 trials each
  source: section III
  columns: [seven people]
  scores:
    tangent_space_paper: {accuracy: [0.782]}
    windowed_stats: {accuracy: [0.759]}
  overrides:  # what makes a model the paper's
    windowed_stats: [model.balanced=false]
  remark: >-
    The paper's classes were of nearly equal size. Where they are not, always naming the larger one
    gives a high accuracy.

corbin_2019:
  name: Corbin et al. 2019
  recordings: four people who steered a cursor whose mapping was sometimes rotated
  source: section 3.4
  columns: [competition subject]
  scores:
    cca_qda: {mcc: [0.895], accuracy: [0.924], recall_error: [0.88], recall_correct: [0.989]}
  remark: >-
    The paper's figures are without EOG regression. Its recalls are from its confusion matrix, which
    gives an accuracy of 0.955 and not the printed one.

corbin_2019_online:
  name: Corbin et al. 2019
  recordings: four people who steered a cursor whose mapping was sometimes rotated
  source: Table 1
  columns: [mean of four people, competition subject]
  scores:
    cca_qda: {mcc: [0.668, 0.722]}
  remark: The paper's four people score from 0.529 to 0.827.

omedes:
  name: Omedes et al.
  recordings: five people who watched a ball that sometimes veered off
  remark: >-
    The paper decodes nothing, and so has no score. For what it does measure, run errpnet analyze
    with the same experiment and data.

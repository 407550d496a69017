"""The source of each model and method that a write-up may name."""

import re

# By the name of a model's function, or by a pattern in the description of a method.
WORKS = {
    "^trig$": (
        "Sarma and Jammalamadaka (1993). Circular regression. In Statistical Sciences and Data "
        "Analysis, edited by Matusita, Puri and Hayakawa, 109–128."
    ),
    "^cosinor$": (
        "Cornelissen (2014). Cosinor-based rhythmometry. Theoretical Biology and Medical "
        "Modelling 11, 16."
    ),
    "^mobius$": (
        "Kato, Shimizu and Shieh (2006). A Circular–Circular Regression Model. Research Report "
        "KSTS/RR-06/006, Keio University."
    ),
    "^decentred$": (
        "Rivest (1997). A decentred predictor for circular–circular regression. Biometrika 84, "
        "717–726."
    ),
    "^consensus$": (
        "Rivest, Duchesne, Nicosia and Fortin (2016). A general angular regression model for "
        "the analysis of data on animal movement in ecology. Journal of the Royal Statistical "
        "Society C 65, 445–463."
    ),
    "^projected_normal$": (
        "Presnell, Morrison and Littell (1998). Projected multivariate linear models for "
        "directional data. Journal of the American Statistical Association 93, 1068–1077."
    ),
    "^kernel$": (
        "Alonso-Pena, Ameijeiras-Alonso and Crujeiras (2021). Nonparametric tests for circular "
        "regression. Journal of Statistical Computation and Simulation 91, 477–500."
    ),
    "^errors_in_variables$": (
        "Hussin (1997). Pseudo-replication in Functional Relationships with Environmental "
        "Applications. PhD thesis, University of Sheffield."
    ),
    "^(glm|mixture)$": (
        "Fisher and Lee (1992). Regression models for an angular response. Biometrics 48, 665–677."
    ),
    "Wilks": (
        "Wilks (1932). Certain generalizations in the analysis of variance. Biometrika 24, 471–494."
    ),
    "Satterthwaite": (
        "Satterthwaite (1946). An approximate distribution of estimates of variance components."
        " Biometrics Bulletin 2, 110–114."
    ),
    "Kenward": (
        "Kenward and Roger (1997). Small sample inference for fixed effects from restricted "
        "maximum likelihood. Biometrics 53, 983–997."
    ),
    "Bartlett": (
        "Bartlett (1937). Properties of sufficiency and statistical tests. Proceedings of the "
        "Royal Society A 160, 268–282."
    ),
    "profile likelihood": (
        "Venzon and Moolgavkar (1988). A method for computing profile-likelihood-based "
        "confidence intervals. Applied Statistics 37, 87–94."
    ),
    "likelihood ratio": (
        "Wilks (1938). The large-sample distribution of the likelihood ratio for testing "
        "composite hypotheses. Annals of Mathematical Statistics 9, 60–62."
    ),
    r"score\b": (
        "Rao (1948). Large sample tests of statistical hypotheses concerning several parameters"
        " with applications to problems of estimation. Proceedings of the Cambridge "
        "Philosophical Society 44, 50–57."
    ),
    "Wald": (
        "Wald (1943). Tests of statistical hypotheses concerning several parameters when the "
        "number of observations is large. Transactions of the American Mathematical Society 54,"
        " 426–482."
    ),
    "Rayleigh|V test|Kuiper|Watson's U|Jupp|mean direction": (
        "Mardia and Jupp (2000). Directional Statistics. Wiley."
    ),
    "Rao's spacing": (
        "Rao (1976). Some tests based on arc-lengths for the circle. Sankhyā B 38, 329–338."
    ),
    "Hermans": (
        "Hermans and Rasson (1985). A new Sobolev test for uniformity on the circle. Biometrika"
        " 72, 698–702."
    ),
    "Wheeler": (
        "Wheeler and Watson (1964). A distribution-free two-sample test on a circle. Biometrika"
        " 51, 256–257."
    ),
    "two-sample U": "Watson (1962). Goodness-of-fit tests on a circle. II. Biometrika 49, 57–63.",
    "Williams": (
        "Watson and Williams (1956). On the construction of significance tests on the circle "
        "and the sphere. Biometrika 43, 344–352."
    ),
    "Moore": (
        "Moore (1980). A modification of the Rayleigh test for vector data. Biometrika 67, 175–180."
    ),
    "Simes": (
        "Simes (1986). An improved Bonferroni procedure for multiple tests of significance. "
        "Biometrika 73, 751–754."
    ),
    "Wood's": (
        "Wood (2013). On p-values for smooth components of an extended generalized additive "
        "model. Biometrika 100, 221–228."
    ),
    "Box": (
        "Box (1954). Some theorems on quadratic forms applied in the study of analysis of "
        "variance problems, I. Annals of Mathematical Statistics 25, 290–302."
    ),
    "^bootstrap": (
        "Efron (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics "
        "7, 1–26."
    ),
    "CR2": (
        "Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression "
        "with multi-stage samples. Survey Methodology 28, 169–181."
    ),
    "^cluster": (
        "Liang and Zeger (1986). Longitudinal data analysis using generalized linear models. "
        "Biometrika 73, 13–22."
    ),
    "HAC.*cosines": (
        "Lazarus, Lewis, Stock and Watson (2018). HAR inference: recommendations for practice. "
        "Journal of Business and Economic Statistics 36, 541–559."
    ),
    "HAC.*lags": (
        "Newey and West (1987). A simple, positive semi-definite, heteroskedasticity and "
        "autocorrelation consistent covariance matrix. Econometrica 55, 703–708."
    ),
    "HC0": (
        "White (1980). A heteroskedasticity-consistent covariance matrix estimator and a direct"
        " test for heteroskedasticity. Econometrica 48, 817–838."
    ),
    "HC[123]": (
        "MacKinnon and White (1985). Some heteroskedasticity-consistent covariance matrix "
        "estimators with improved finite sample properties. Journal of Econometrics 29, "
        "305–325."
    ),
    "Holm": (
        "Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65–70."
    ),
    "Benjamini and H": (
        "Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the "
        "Royal Statistical Society B 57, 289–300."
    ),
    "Fieller": (
        "Fieller (1954). Some problems in interval estimation. Journal of the Royal Statistical"
        " Society B 16, 175–185."
    ),
    "Random effects|autoregressive": (
        "Pinheiro and Bates (2000). Mixed-Effects Models in S and S-PLUS. Springer."
    ),
    "penalised splines": (
        "Wood (2017). Generalized Additive Models: An Introduction with R, 2nd edition. Chapman"
        " and Hall/CRC."
    ),
    "AICc": "Burnham and Anderson (2002). Model Selection and Multimodel Inference. Springer.",
    "Jammalamadaka–": (
        "Jammalamadaka and Sarma (1988). A correlation coefficient for angular variables. In "
        "Statistical Theory and Data Analysis II, 349–364. North Holland."
    ),
    "Fisher–Lee": (
        "Fisher and Lee (1983). A correlation coefficient for circular data. Biometrika 70, "
        "327–332."
    ),
    "Circular–linear": (
        "Johnson and Wehrly (1977). Measures and models for angular correlation and "
        "angular-linear correlation. Journal of the Royal Statistical Society B 39, 222–229."
    ),
    "periodogram": (
        "Lomb (1976). Least-squares frequency analysis of unequally spaced data. Astrophysics "
        "and Space Science 39, 447–462."
    ),
    "red noise": (
        "Schulz and Mudelsee (2002). REDFIT: estimating red-noise spectra directly from "
        "unevenly spaced paleoclimatic time series. Computers and Geosciences 28, 421–426."
    ),
    "separate variances": (
        "Banerjee (1960). Approximate confidence interval for linear functions of means of k "
        "populations when the population variances are not equal. Sankhyā 22, 357–358."
    ),
    "empirical Bayes": (
        "Smyth (2004). Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments. Statistical Applications in Genetics and "
        "Molecular Biology 3, Article 3."
    ),
    "a trend in the mean": (
        "Law, Chen, Shi and Smyth (2014). voom: precision weights unlock linear model analysis "
        "tools for RNA-seq read counts. Genome Biology 15, R29."
    ),
    "coefficient of overlap": (
        "Ridout and Linkie (2009). Estimating overlap of daily activity patterns from camera "
        "trap data. Journal of Agricultural, Biological, and Environmental Statistics 14, "
        "322–337."
    ),
    "error rates": (
        "Fukunaga and Hummels (1987). Bayes error estimation using Parzen and k-NN procedures. "
        "IEEE Transactions on Pattern Analysis and Machine Intelligence 9, 634–643."
    ),
    "inflation": (
        "Belsley, Kuh and Welsch (1980). Regression Diagnostics: Identifying Influential Data "
        "and Sources of Collinearity. Wiley."
    ),
}


def _short(work: str) -> str:
    authors, year = work.partition("). ")[0].split(" (")
    first, *others = re.split(", | and ", authors)
    return f"{first} et al., {year}" if len(others) > 1 else f"{authors}, {year}"


def cited(words: str) -> str:
    """The citations of the methods that some words name, in brackets after a space; or nothing."""
    found = [_short(work) for pattern, work in WORKS.items() if re.search(pattern, words)]
    return f" ({'; '.join(found)})" if found else ""


def references(text: str) -> list[str]:
    """The works that a text cites."""
    return sorted(work for work in WORKS.values() if _short(work) in text)

"""The works that a methods section may cite."""

_WORKS = {
    "Allison, 1982": "Allison PD. Discrete-time methods for the analysis of event histories. Sociol Methodol. "
    "1982;13:61–98.",
    "Andreev et al., 2002": "Andreev EM, Shkolnikov VM, Begun AZ. Algorithm for decomposition of differences between "
    "aggregate demographic measures and its application to life expectancies, healthy life expectancies, "
    "parity-progression ratios and total fertility rates. Demogr Res. 2002;7:499–522.",
    "Cox, 1972": "Cox DR. Regression models and life-tables. J R Stat Soc Series B. 1972;34:187–220.",
    "Efron and Tibshirani, 1993": "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. New York: Chapman & Hall; "
    "1993.",
    "Grambsch and Therneau, 1994": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on "
    "weighted residuals. Biometrika. 1994;81:515–526.",
    "Holford, 1980": "Holford TR. The analysis of rates and of survivorship using log-linear models. Biometrics. "
    "1980;36:299–305.",
    "Kalbfleisch and Lawless, 1985": "Kalbfleisch JD, Lawless JF. The analysis of panel data under a Markov "
    "assumption. J Am Stat Assoc. 1985;80:863–871.",
    "Putter et al., 2007": "Putter H, Fiocco M, Geskus RB. Tutorial in biostatistics: competing risks and multi-state "
    "models. Stat Med. 2007;26:2389–2430.",
    "Rao and Wu, 1988": "Rao JNK, Wu CFJ. Resampling inference with complex survey data. J Am Stat Assoc. "
    "1988;83:231–241.",
    "Rubin, 1987": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "Schoen, 1988": "Schoen R. Modeling Multigroup Populations. New York: Plenum; 1988.",
}


def cited_in(text: str) -> list[str]:
    return [work for citation, work in _WORKS.items() if f"({citation})" in text]

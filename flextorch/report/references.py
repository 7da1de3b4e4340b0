"""The papers that a run's methods may cite, by the way that the text names them."""

REFERENCES = {
    "Barachant et al. 2012": (
        "Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface "
        "classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4)."
    ),
    "Chen et al. 2014": (
        "Chen, Liu and Litt (2014). Logistic-weighted regression improves decoding of finger "
        "flexion from electrocorticographic signals. IEEE EMBC, 2629-2632."
    ),
    "Dähne et al. 2014": (
        "Dähne et al. (2014). SPoC: a novel framework for relating the amplitude of neuronal "
        "oscillations to behaviorally relevant parameters. NeuroImage 86:111-122."
    ),
    "Dornhege et al. 2004": (
        "Dornhege, Blankertz, Curio and Müller (2004). Boosting bit rates in noninvasive EEG "
        "single-trial classifications by feature combination and multiclass paradigms. IEEE "
        "Transactions on Biomedical Engineering 51(6)."
    ),
    "Haufe et al. 2014": (
        "Haufe et al. (2014). On the interpretation of weight vectors of linear models in "
        "multivariate neuroimaging. NeuroImage 87:96-110."
    ),
    "Liu et al. 2010": (
        "Liu et al. (2010). Decoding ipsilateral finger movements from ECoG signals in humans. "
        "NIPS."
    ),
    "Miller 2019": (
        "Miller (2019). A library of human electrocorticographic data and analyses. Nature Human "
        "Behaviour 3:1225-1235."
    ),
    "Paszke et al. 2019": (
        "Paszke et al. (2019). PyTorch: an imperative style, high-performance deep learning "
        "library. NeurIPS."
    ),
    "Schalk et al. 2004": (
        "Schalk, McFarland, Hinterberger, Birbaumer and Wolpaw (2004). BCI2000: a general-purpose "
        "brain-computer interface (BCI) system. IEEE Transactions on Biomedical Engineering 51(6)."
    ),
    "Schalk et al. 2007": (
        "Schalk et al. (2007). Decoding two-dimensional movement trajectories using "
        "electrocorticographic signals in humans. Journal of Neural Engineering 4:264-275."
    ),
    "Siuly et al.": (
        "Siuly, Li, Wu and Yang. Developing a logistic regression model with cross-correlation "
        "for motor imagery signal recognition."
    ),
    "Wang and Witten 1999": (
        "Wang and Witten (1999). Pace regression. Working paper 99/12, Department of Computer "
        "Science, University of Waikato."
    ),
    "Wang et al. 2011": (
        "Wang, Schalk and Ji (2011). Anatomically constrained decoding of finger flexion from "
        "electrocorticographic signals. NIPS, 2070-2078."
    ),
    "Wu et al. 2003": (
        "Wu et al. (2003). Neural decoding of cursor motion using a Kalman filter. Advances in "
        "Neural Information Processing Systems 15."
    ),
    "Zou and Hastie 2005": (
        "Zou and Hastie (2005). Regularization and variable selection via the elastic net. "
        "Journal of the Royal Statistical Society B 67(2):301-320."
    ),
}


def cited_in(text: str) -> list[str]:
    return [reference for name, reference in REFERENCES.items() if name in text]

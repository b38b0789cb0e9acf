"""The names by which a model file knows its modules. A released tag keeps its meaning and its fields for good."""

from .._linear.recurrence import Recurrence
from .._monitor import paper
from .._monitor.angles import Angles
from .._monitor.bank import (
    checks,
    classifier,
    consensus,
    datums,
    decision,
    dictionary,
    features,
    generators,
    isolation,
    residuals,
)
from .._monitor.bank.sensor_model import ModelSignal
from .._monitor.monitor import Monitor
from .._monitor.network import Blend, Network, Perceptron
from .._monitor.trees import DeepForest, Forest, Vote
from .._monitor.version1 import decision as decision_1
from .._monitor.version1 import features as features_1
from .._monitor.version1 import residuals as residuals_1
from .scaling import Scaling
from .schema import Schema

CLASSES: dict[str, type] = {
    "schema": Schema,
    "scaling": Scaling,
    "monitor": Monitor,
    "angles": Angles,
    "recurrence": Recurrence,
    "forest": Forest,
    "deep forest": DeepForest,
    "vote": Vote,
    "network": Network,
    "perceptron": Perceptron,
    "blend": Blend,
    "bank/signals": residuals.Signals,
    "bank/model signal": ModelSignal,
    "bank/dictionary": dictionary.Dictionary,
    "bank/generators": generators.Generators,
    "bank/datums": datums.Datums,
    "bank/checks": checks.Checks,
    "bank/residuals": residuals.Residuals,
    "bank/offsets": consensus.Offsets,
    "bank/consensus": consensus.Consensus,
    "bank/features": features.Features,
    "bank/classifier": classifier.SharedClassifier,
    "bank/smoothing": decision.Smoothing,
    "bank/isolation": isolation.Isolation,
    "bank/decision": decision.Decision,
    "paper/observer": paper.SignalObserver,
    "paper/residuals": paper.Observers,
    "paper/features": paper.Covariances,
    "paper/trees": paper.Trees,
    "paper/classifiers": paper.OnePerSensor,
    "paper/decision": paper.Threshold,
    "bank 1/residuals": residuals_1.Residuals,
    "bank 1/features": features_1.Features,
    "bank 1/classifier": decision_1.Classifier,
    "bank 1/decision": decision_1.Decision,
}
TAGS = {kind: tag for tag, kind in CLASSES.items()}

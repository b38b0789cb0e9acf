"""Trains a classifier on rows of features: trees by scikit-learn, or an equinox module by optax."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32, Int
from sklearn.base import clone

from .._data.errors import InputError
from .._execute.programs import compiled
from .._monitor.network import Network
from .forests import EXPORTED, exported, importances
from .load import network_of

_STEPS, _BATCH, _RATE, _DECAY = 3000, 512, 0.02, 0.1
_LEAST_SPREAD, _FEWEST_ROWS = 1e-2, 4096

_Rows = Float32[np.ndarray, "row feature"]


class Trained(NamedTuple):
    """`model` takes features along the first axis to log-odds. `importances` sum to 1."""

    model: Any
    importances: Float[np.ndarray, " feature"]


def require_usable(classifier: Any, features: int) -> None:
    """Refuse before a long fit what training would refuse after it."""
    if classifier is None or isinstance(classifier, EXPORTED):
        return
    if (module := network_of(classifier, features, 0)) is None:
        raise InputError(
            f"The classifier cannot be {classifier!r}. Give one of {', '.join(kind.__name__ for kind in EXPORTED)}, "
            "or a function of the number of features and a key that makes an equinox module."
        )
    cure = (
        f"It must take a vector of {features} features to one number, as `eqx.nn.MLP({features}, 'scalar', ...)` does."
    )
    try:
        result = eqx.filter_eval_shape(lambda: module(jnp.zeros(features)))  # pyright: ignore[reportCallIssue]
    except (TypeError, ValueError) as error:
        raise InputError(f"The classifier cannot read the features ({error}). {cure}") from error
    if getattr(result, "size", None) != 1:
        raise InputError(f"The classifier gives {result!r}. {cure}")


def train(classifier: Any, features: _Rows, faulty: Bool[np.ndarray, " row"], seed: int) -> Trained:
    """`classifier` itself stays as it was. Unless it has a seed of its own, it gets this one."""
    if not isinstance(classifier, EXPORTED):
        return _train_network(network_of(classifier, features.shape[1], seed), features, faulty, seed)
    model: Any = clone(classifier)
    if model.random_state is None:
        model.set_params(random_state=seed)
    model.fit(features, faulty)
    return Trained(exported(model, features), importances(model))


def _train_network(module: Any, features: _Rows, faulty: Bool[np.ndarray, " row"], seed: int) -> Trained:
    rng, plain = np.random.default_rng(seed), Network(module, jnp.zeros(0), jnp.zeros(0))
    squashed = plain.squashed(features)  # pyright: ignore[reportArgumentType]
    network = Network(module, jnp.asarray(squashed.mean(axis=0)), jnp.asarray(squashed.std(axis=0) + _LEAST_SPREAD))
    # A round number of rows lets several fits share a compilation.
    rows = np.resize(np.arange(len(faulty)), 1 << max(len(faulty), _FEWEST_ROWS).bit_length())
    batches = rng.integers(len(faulty), size=(_STEPS, _BATCH), dtype=np.int32)
    network, slopes = _descend(network, features[rows], faulty[rows], batches)
    return Trained(network, np.asarray(slopes) / max(np.sum(slopes), 1e-30))


@compiled
def _descend(
    network: Network,
    features: Float[Array, "row feature"],
    faulty: Bool[Array, " row"],
    batches: Int[Array, "step batch"],
) -> tuple[Network, Float[Array, " feature"]]:
    """The trained network, and how far its log-odds move with each feature as the module sees it."""
    # Only training by gradient needs optax, so only that pays for importing it.
    import optax

    start, fixed = eqx.partition(network.module, eqx.is_inexact_array)
    rate = optax.warmup_cosine_decay_schedule(0, _RATE, _STEPS // 30, _STEPS)
    optimizer = optax.adamw(rate, b2=0.99, weight_decay=_DECAY)

    def with_weights(weights: Any) -> Network:
        return dataclasses.replace(network, module=eqx.combine(weights, fixed))

    def loss(weights: Any, rows: Array) -> Float[Array, ""]:
        odds = with_weights(weights)(features[rows].T)
        return jax.nn.softplus(jnp.where(faulty[rows], -odds, odds)).mean()

    def step(carry: tuple[Any, Any], rows: Array) -> tuple[tuple[Any, Any], None]:
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss)(weights, rows), state, weights)
        return (optax.apply_updates(weights, updates), state), None

    trained = with_weights(jax.lax.scan(step, (start, optimizer.init(start)), batches)[0][0])
    sample = features[batches[:8].ravel()].T
    gradient = jax.grad(lambda x: trained(x).sum())(sample)
    return trained, jnp.abs(gradient * (1 + jnp.abs(sample) / network.limit) ** 2).mean(axis=1) * network.spread

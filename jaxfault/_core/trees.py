"""Decision trees as arrays, evaluated by nested selects."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class Forest(eqx.Module):
    """A sum of complete binary trees of one depth. Node i has the children 2i + 1 and 2i + 2.

    A sample goes left where `features[feature] <= threshold`. Shallower branches are padded with infinite thresholds.
    """

    feature: Int[Array, "tree node"]
    threshold: Float[Array, "tree node"]
    leaf: Float[Array, "tree leaf"]

    def __call__(self, features: Float[Array, "feature *sample"]) -> Float[Array, "*sample"]:
        rows = features.reshape(features.shape[0], -1)
        nodes = self.feature.shape[1]

        def add(total: Array, tree: tuple[Array, Array, Array]) -> tuple[Array, None]:
            feature, threshold, leaf = tree

            # Selects over whole rows vectorise; following node indices with gathers does not.
            def descend(node: int) -> Array:
                if node >= nodes:
                    return leaf[node - nodes]
                row = jax.lax.dynamic_index_in_dim(rows, feature[node], keepdims=False, allow_negative_indices=False)
                return jnp.where(row <= threshold[node], descend(2 * node + 1), descend(2 * node + 2))

            return total + descend(0), None

        total, _ = jax.lax.scan(add, jnp.zeros_like(rows[0]), (self.feature, self.threshold, self.leaf))
        return total.reshape(features.shape[1:])

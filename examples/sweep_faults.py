"""How small a fault would show? Sweep the jet's airspeed in two kinds of air, with a fault of our own among them."""

import jax
import jax.numpy as jnp

import jaxfault as jf


class Icing(jf.faults.Fault):
    """A pitot tube that ices over: within a minute or so, it reads `size` too low."""

    kind = "icing"

    def corrupt(self, signal, elapsed, key):
        return signal + self.size * jnp.expm1(-jnp.maximum(elapsed, 0) / 30)


training, calm, rough = jax.random.split(jax.random.key(0), 3)
detector = jf.fit(jf.sim.Jet().flights(7, key=training), sensors=["tas"])

flights = {
    "light": jf.sim.Jet(turbulence="light").flights(10, key=calm),
    "moderate": jf.sim.Jet(turbulence="moderate").flights(10, key=rough),
}
result = jf.sweep(detector, flights, faults=["bias", "noise", Icing], steps=8)

print(result)
print(result.conditions.filter(kind="icing").pivot("condition", index=["size", "unit"], values="found"))

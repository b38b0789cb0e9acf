"""Forces and longitudinal motion of the generic business jet of Stengel's Flight Dynamics (2004), in SI units."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Float, ScalarLike

from ._atmosphere import SEA_LEVEL_DENSITY, log_density_ratio, sound_speed
from ._trigonometry import direction, sine_cosine

_Scalar = Float[Array, ""]

GRAVITY = 9.80665
MASS = 4536.0
PITCH_INERTIA = 33_940.7
WING_AREA = 21.5
CHORD = 2.14
SPAN = 10.4
STATIC_THRUST = 26_243.2

# Each row: the clean value, then what full flap, gear down and spoilers out add to it.
_DERIVATIVES = {
    "lift": (0.1095, 0.5182, -0.0192, -0.1897),
    "lift_alpha": (5.6575, -0.0947, 0, 0),
    "lift_rate": (4.231, 0, 0, 0),
    "lift_stabilator": (1.08, -0.4802, 0, 0),
    "lift_elevator": (0.5774, -0.2665, 0, 0),
    "drag": (0.0255, 0.0836, 0.0191, 0.0258),
    "drag_induced": (0.0718, 0.0072, 0, 0),
    "moment": (0, -0.058, 0.0255, -0.0154),
    "moment_alpha": (-1.231, 0.0138, 0, 0),
    "moment_rate": (-18.8, 0, 0, 0),
    "moment_stabilator": (-2.291, 0.121, 0, 0),
    "moment_elevator": (-1.398, 0.149, 0, 0),
}

Derivatives = dict[str, _Scalar]


class State(NamedTuple):
    """Inertial velocity along body x (forward) and z (down), pitch rate, pitch and altitude."""

    u: _Scalar
    w: _Scalar
    pitch_rate: _Scalar
    pitch: _Scalar
    altitude: _Scalar


class Gust(NamedTuple):
    """The air's velocity along body x and z, and its equivalent pitch rate."""

    u: _Scalar
    w: _Scalar
    pitch_rate: _Scalar


class Ambient(NamedTuple):
    """All that depends on altitude: density, the reciprocal of the speed of sound, and thrust at full throttle."""

    density: _Scalar
    slowness: _Scalar
    thrust: _Scalar


class Trim(NamedTuple):
    """Level flight: angle of attack (rad), throttle (0 to 1), and stabilator and elevator (rad, trailing edge down)."""

    alpha: _Scalar
    throttle: _Scalar
    stabilator: _Scalar
    elevator: _Scalar


class Loads(NamedTuple):
    """The airflow, and the forces and pitching moment that it and the engines give."""

    tas: _Scalar
    alpha: _Scalar
    lift: _Scalar
    drag: _Scalar
    thrust: _Scalar
    moment: _Scalar


def derivatives(flap: ScalarLike, gear: ScalarLike, spoilers: ScalarLike) -> Derivatives:
    """The aerodynamic derivatives of a configuration, each part of which runs from 0 (stowed) to 1."""
    return {
        name: jnp.asarray(clean + per_flap * flap + per_gear * gear + per_spoilers * spoilers)
        for name, (clean, per_flap, per_gear, per_spoilers) in _DERIVATIVES.items()
    }


def ambient(altitude: _Scalar) -> Ambient:
    thinning = log_density_ratio(altitude)
    lapse = jnp.exp(0.7 * thinning) * (1 - jnp.exp((altitude - 17_000) * (1 / 2000)))
    return Ambient(SEA_LEVEL_DENSITY * jnp.exp(thinning), 1 / sound_speed(altitude), STATIC_THRUST * lapse)


def mach_factors(mach: _Scalar) -> tuple[_Scalar, _Scalar, _Scalar]:
    """What compressibility does to parasite drag (Prandtl-Glauert), and to the wing's and tail's slopes (Helmbold)."""

    def slope(aspect_ratio: float, sweep: float, scale: float) -> _Scalar:
        cosine = math.cos(math.radians(sweep))
        slenderness = (aspect_ratio / (2 * cosine)) ** 2
        return (1 / scale) / (1 + jnp.sqrt(1 + slenderness - slenderness * cosine * mach**2))

    margin = 1 - mach**2  # XLA would turn a division by its root into rsqrt, which is slower on a CPU.
    return jnp.sqrt(margin) / (1.015 * margin), slope(5.02, 13, 0.268249), slope(4, 25, 0.294539)


def loads(state: State, gust: Gust, air: Ambient, controls: Trim, c: Derivatives) -> Loads:
    u, w = state.u - gust.u, state.w - gust.w
    tas = jnp.sqrt(u**2 + w**2)
    alpha = direction(u, w, tas)
    rate = (state.pitch_rate - gust.pitch_rate) * (CHORD / 2) / tas
    parasite, wing, tail = mach_factors(tas * air.slowness)

    def coefficient(name: str, factor: _Scalar) -> _Scalar:
        held = c[f"{name}_stabilator"] * controls.stabilator + c[f"{name}_elevator"] * controls.elevator
        return c[name] + factor * (c[f"{name}_alpha"] * alpha + c[f"{name}_rate"] * rate + held)

    lift, moment = coefficient("lift", wing), coefficient("moment", tail)
    drag = parasite * c["drag"] + c["drag_induced"] * lift**2
    force = (WING_AREA / 2) * air.density * tas**2
    return Loads(tas, alpha, force * lift, force * drag, controls.throttle * air.thrust, force * CHORD * moment)


def rates(state: State, gust: Gust, air: Ambient, controls: Trim, c: Derivatives) -> State:
    """The equations of motion over a flat Earth. Gusts enter only through the loads."""
    load = loads(state, gust, air, controls, c)
    sine, cosine = sine_cosine(state.pitch)
    u, w = state.u - gust.u, state.w - gust.w
    forward = load.thrust + (load.lift * w - load.drag * u) / load.tas
    up = (load.lift * u + load.drag * w) / load.tas
    return State(
        u=forward * (1 / MASS) - GRAVITY * sine - state.pitch_rate * state.w,
        w=GRAVITY * cosine - up * (1 / MASS) + state.pitch_rate * state.u,
        pitch_rate=load.moment * (1 / PITCH_INERTIA),
        pitch=state.pitch_rate,
        altitude=state.u * sine - state.w * cosine,
    )


def level(altitude: _Scalar, speed: _Scalar, alpha: _Scalar) -> State:
    return State(speed * jnp.cos(alpha), speed * jnp.sin(alpha), jnp.zeros_like(alpha), alpha, altitude)


def solve_trim(altitude: _Scalar, speed: _Scalar, elevator: _Scalar, c: Derivatives) -> Trim:
    """The controls that hold level flight in still air, whether or not they are within reach."""
    zero = jnp.zeros_like(speed)
    air = ambient(altitude)
    _, wing, tail = mach_factors(speed * air.slowness)
    lift_slope = (WING_AREA / 2) * air.density * speed**2 * wing * c["lift_alpha"]

    def balanced(alpha: _Scalar) -> tuple[_Scalar, Loads]:
        """The stabilator that cancels the pitching moment, and the loads with it at full throttle."""
        moment = c["moment"] / tail + c["moment_alpha"] * alpha + c["moment_elevator"] * elevator
        controls = Trim(alpha, zero + 1, -moment / c["moment_stabilator"], elevator)
        return controls.stabilator, loads(level(altitude, speed, alpha), Gust(zero, zero, zero), air, controls, c)

    def improve(alpha: _Scalar, _: None) -> _Scalar:
        # Lift is nearly linear in α, so this gains a digit a step. The clip keeps hopeless cases finite.
        load = balanced(alpha)[1]
        return jnp.clip(alpha + (MASS * GRAVITY - load.lift - load.drag * jnp.tan(alpha)) / lift_slope, -0.5, 0.5)

    tolerance = 4 * float(jnp.finfo(speed.dtype).eps)
    alpha = optx.fixed_point(improve, optx.FixedPointIteration(tolerance, tolerance), zero, throw=False).value
    stabilator, load = balanced(alpha)
    return Trim(alpha, load.drag / jnp.cos(alpha) / load.thrust, stabilator, elevator)

import jax
import jax.numpy as jnp
import numpy as np

from scanner.models.typed.equations import from_equations
from scanner.models.typed.library import built_in


def step_of(workload):
    """Return the map as a function of a state vector and the two scanned parameters."""
    model = from_equations(workload.model) if workload.equations else built_in(workload.name)
    return lambda z, p, q: jnp.stack(model(*z, **dict(zip(workload.axes, (p, q), strict=True))))


def prepare(workload):
    image = step_of(workload)

    def cell(p, q):
        def step(z):
            return image(z, p, q)

        def with_tangent(carry, _):
            z, vectors, total = carry
            vectors = jax.jacfwd(step)(z) @ vectors
            if workload.exponents == 1:
                norms = jnp.linalg.norm(vectors, axis=0)
                vectors /= norms
            else:
                vectors, upper = jnp.linalg.qr(vectors)
                norms = jnp.abs(jnp.diagonal(upper))
            return (step(z), vectors, total + jnp.log(norms)), None

        z, _ = jax.lax.scan(lambda z, _: (step(z), None), jnp.array(workload.start), length=workload.transient)
        first = z, jnp.eye(len(z), workload.exponents), jnp.zeros(workload.exponents)
        return jax.lax.scan(with_tangent, first, length=workload.steps)[0][2] / workload.steps

    plane = jax.jit(jax.vmap(cell))

    def run(p, q):
        with jax.enable_x64(True):
            return np.asarray(plane(p, q))

    return run

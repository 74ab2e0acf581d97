"""Small jobs whose theory is known by hand, and that tests of several packages share."""

EPIDEMIC = {
    "equations": {
        "S": "S + r*S*(1 - S) - beta*S*I/(1 + a*S)",
        "I": "I + beta*S*I/(1 + a*S) - 0.5*I",
        "R": "R + 0.3*I - 0.2*R",
    },
    "initial": {"S": 0.5, "I": 0.1, "R": 0},
    "parameters": {"r": 2.92, "beta": 0.54, "a": 1},
}
# With a limit to treatment. R0 = beta/0.13, and the endemic branch turns back at a fold.
TREATMENT = {
    "equations": {
        "S": "S + 0.5*(1 - beta*S*I - 0.1*S + 0.1*I + I/(1 + 2*I))",
        "I": "I + 0.5*(beta*S*I - 0.3*I - I/(1 + 2*I))",
    },
    "initial": {"S": 5, "I": 2},
    "axes": {"beta": {"from": 0.05, "to": 0.2, "n": 100}},
}
HARVESTED = {
    "equations": {"x": "x*exp(1 - a - x - y/(b + x))", "y": "y*exp(d*x/(b + x) - s)"},
    "parameters": {"a": 0.5, "d": 1.75, "b": 0.5, "s": 0.5},
    "initial": {"x": 0.4, "y": 0.2},
}
ALLEE = {
    "equations": {"H": "H*exp(a - b*H - alpha/(beta + H) - c*P/(e + H))", "P": "P*exp(f*H/(e + H) - d)"},
    "parameters": {"a": 2.2, "b": 1, "c": 1, "d": 0.5, "e": 1, "f": 0.9, "alpha": 0.4, "beta": 0.1},
    "initial": {"H": 1.5, "P": 0.5},
}
LORENZ = {
    "equations": {"x": "x + h*sigma*(y - x)", "y": "y + h*(x*(rho - z) - y)", "z": "z + h*(x*y - beta*z)"},
    "parameters": {"sigma": 10, "beta": "8/3", "rho": 10, "h": 0.07},
    "initial": {"x": 1, "y": 1, "z": 1},
    "axes": {"h": {"from": 0.005, "to": 0.22, "n": 64}, "rho": {"from": 0.2, "to": 14, "n": 64}},
}

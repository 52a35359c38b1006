"""The methods. Each is `run(backend, plan, saved)`, and yields its progress after every iteration."""

from gpumva.methods import awemva, beam, dso, sog, wemva

METHODS = {
    "auto": awemva.run,
    "awemva": awemva.run,
    "dso": dso.run,
    "wemva": wemva.run,
    "sog": sog.run,
    "pig": sog.run,
    "beam": beam.run,
}

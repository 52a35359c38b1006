"""The methods. Each is `run(backend, plan, saved)`, and yields its progress after every iteration."""

from gpumva.methods import awemva, beam, dso, image_wave, sog, wemva

METHODS = {
    "awemva": awemva.run,
    "dso": dso.run,
    "wemva": wemva.run,
    "sog": sog.run,
    "pig": sog.run,
    "beam": beam.run,
    "image-wave": image_wave.run,
}

"""The steps of layer stripping: find a reflector, flatten its gathers, or match its PS depth to PP."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva.analysis import reflectors
from gpumva.analysis.beam_spectra import Analysis, BeamAnalysis
from gpumva.analysis.flood import Flood
from gpumva.analysis.reflectors import Event
from gpumva.core import Pick
from gpumva.core.model import LEAST_VP_VS
from gpumva.errors import InputError
from gpumva.gathers.illumination import ray_grid
from gpumva.inversion.layers.model import Layers, along_layer, layered_medium
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Iteration, Progress, converged, reached_cap
from gpumva.runtime.findings import Finding, report

VP, VS, MATCH = range(3)
_NAMES = ("vp", "vs", "PP-PS match")
_WIDE, _NARROW = 0.6, 0.15  # how far from 0 the spectra reach in r: to find an event, and to follow it
_WEAKEST = 0.1  # of the strongest reflector: weaker events are taken for multiples and leakage
_LEAST_SEMBLANCE = 0.45
_RATIOS = (1.3, 6.0)  # of vp to vs
_NUDGE = 5.0  # metres, for a derivative by depth


class NoLayers(InputError):
    """Not one reflector runs along the line."""


class Task(NamedTuple):
    """What a stage works on."""

    kind: int
    layer: int

    def __str__(self) -> str:
        return f"layer {self.layer + 1}, {_NAMES[self.kind]}"


class Update(NamedTuple):
    layers: Layers
    misfit: float  # the RMS relative change of velocity
    change: float  # the largest one made


def _is_reflector(event: Event, cover: np.ndarray, level: float, expected: bool) -> bool:
    """`level` is its strength against the strongest. Less is asked of one that the user has `expected`."""
    if np.average(abs(event.r) < 0.97 * _WIDE, weights=cover) <= 0.5:  # its peak lies off the spectrum
        return False
    # A reflection whose polarity reverses with offset is weak, and peaks at a wrong r with a low semblance.
    coherent = np.average(event.semblance, weights=cover) > (_LEAST_SEMBLANCE if expected or level > 0.25 else 0.7)
    return coherent and level > _WEAKEST / (3 if expected else 1)


class Stripper:
    """Takes one step of one task. A step depends only on the layers that it is given."""

    def __init__(self, problem: Problem) -> None:
        self._plan, self._settings, self._picks = problem.plan, problem.settings, problem.picks
        self._gathers = BeamAnalysis(problem.backend, problem.plan, problem.survey, problem.components)
        self._xp = problem.backend.xp
        self.points = self._gathers.points

    def given(self, task: Task) -> list[Pick]:
        wave = "pp" if task.kind == VP else "ps"
        return [pick for pick in self._picks if (pick.layer, pick.wave) == (task.layer + 1, wave)]

    def following(self, task: Task, count: int) -> Task | None:
        """Of `count` layers: vp of every layer from the top down, then the vs and the depth match of each."""
        if task.kind == VP:
            if task.layer < count:
                return Task(VP, task.layer + 1)
            return Task(VS, 0) if self._gathers.components else None
        if task.kind == VS and not self.given(task):
            return Task(MATCH, task.layer)
        return Task(VS, task.layer + 1) if task.layer + 1 < count else None

    def step(self, layers: Layers, task: Task) -> Update | None:
        """None if a new layer was sought and there is none."""
        given = self.given(task)
        if fixed := [pick for pick in given if pick.velocity]:
            return self._as_given(layers, task, fixed)
        if task.kind == VP:
            return self._new_layer(layers, given) if task.layer == len(layers) else self._refine(layers, task)
        return self._refine(layers, task) if layers.vs[task.layer].any() else self._register(layers, task)

    def _flood(self, layers: Layers, task: Task) -> Flood:
        converted, grid = task.kind != VP, ray_grid(self._plan, self._plan.grid())
        legs = np.stack([layers.vp, layers.vs if converted else layers.vp])[:, : task.layer + 1]
        bases = layers.base[: task.layer]
        return Flood(self._gathers.backend, grid, self.points, bases, legs, converted, self._plan.ground)

    def _top(self, layers: Layers, index: int) -> np.ndarray:
        if index:
            return layers.base[index - 1]
        ground = self._plan.ground
        return ground.depths(self.points.values).max(axis=0) if ground else np.zeros(self.points.count)

    def _cycle(self, flood: Flood) -> float:
        """In depth, in the last layer."""
        return self._plan.preprocessing.period / float(flood.delay.mean())

    def _analyse(self, layers: Layers, task: Task, bottom: float, reach: float) -> Analysis:
        """Migrates with the task's layer flooding everything beneath it."""
        flood = self._flood(layers, task)
        grid = self._gathers.grid(bottom, 2 / float(flood.delay.max()))
        down, *up = flood.slownesses(grid)
        vp, vs = layers.vp[0], layers.vs[0]
        if self._gathers.components and not vs.any():
            vs = vp * self._initial_ratio(0 * vp)
        survey = self._gathers.waves((vp, vs))[flood.converted]
        gathers = self._gathers.migrate(survey, grid, down, up[0] if up else None, self.points)
        if reach < _WIDE:
            gathers = self._gathers.sharpened(gathers, grid.z, self._cycle(flood))
        return self._gathers.analyse(gathers, grid.z, flood, reach, self._cycle(flood))

    def _initial(self, depth: np.ndarray, field: str | None = None) -> np.ndarray:
        """The initial P velocity, or another `field`, at `depth` under each control point."""
        grid = self._plan.grid()
        return 1 / self._plan.slowness(grid, field)[grid.z.nearest(depth), grid.x.nearest(self.points.values)]

    def _initial_ratio(self, depth: np.ndarray) -> float:
        """Of vs to vp."""
        return float((self._initial(depth, "vs") / self._initial(depth)).mean())

    def _new_layer(self, layers: Layers, guide: list[Pick]) -> Update | None:
        """From the shallowest strong reflector under the known layers, or else the one nearest the user's horizon."""
        plan, task, top = self._plan, Task(VP, len(layers)), self._top(layers, len(layers))
        if self._picks and not guide:
            return None
        start = layers.vp[-1] if len(layers) else self._initial(top + plan.wavelength)
        trial = layers.with_layer(task.layer, vp=np.full(len(top), start.mean()))
        analysis, flood = self._analyse(trial, task, np.inf, _WIDE), self._flood(trial, task)
        spectra, cycle = analysis.spectra, self._cycle(flood)
        cover = self._gathers.cover(float(top.mean()) + 2 * plan.wavelength, 0)
        allowed = spectra.z.values[:, None] > top + self._settings.thinnest_layer * cycle / plan.wavelength * 2
        strongest = float((reflectors.strength(spectra).max(axis=(0, 1)) * self._xp.asarray(cover / cover.sum())).sum())
        reach = max(1, round(self.points.step * np.tan(np.radians(plan.settings.max_dip)) / spectra.z.step))
        updates = []
        for event in reflectors.find(spectra, allowed, cover, reach, round(cycle / spectra.z.step)):
            beneath = np.average(event.depth > top + cycle / 2, weights=cover) > 0.8
            if beneath and _is_reflector(event, cover, event.level(cover) / strongest, bool(guide)):
                updates.append(self._flatten(trial, task, analysis, event))
        wanted = top
        if guide:
            wanted = np.interp(self.points.values, *np.array(sorted((pick.x, pick.depth) for pick in guide)).T)
        best = min(updates, key=lambda u: np.average(np.abs(u.layers.base[-1] - wanted), weights=cover), default=None)
        if guide and (best is None or np.average(np.abs(best.layers.base[-1] / wanted - 1), weights=cover) > 0.25):
            raise InputError(
                f"{plan.acquisition.name} has no coherent reflector near the horizon of layer {task.layer + 1}, at "
                f"about {wanted.mean():.0f} m; correct it in model.picks, or give that layer's velocity there"
            )
        return best

    def _register(self, layers: Layers, task: Task) -> Update:
        """Finds the PS event of a PP reflector.

        An event at any depth would match the reflector for some vs, by eq. 21, and that vs predicts a moveout.
        The right event is the one whose measured moveout agrees with the prediction.
        """
        index, base, vp = task.layer, layers.base[task.layer], layers.vp[task.layer]
        ratio = (layers.vs / layers.vp)[index - 1].mean() if index else self._initial_ratio(base / 2)
        trial, top = layers.with_layer(index, vs=vp * ratio), self._top(layers, index)
        flood = self._flood(trial, task)
        truths = [flood.with_velocity(vp / gamma) for gamma in np.geomspace(*_RATIOS, 120)]
        depths = np.array([truth.depth_in(flood, base) for truth in truths])
        analysis = self._analyse(trial, task, depths.max() + 2 * self._cycle(flood), _WIDE)
        spectra, xp = analysis.spectra, self._xp
        rows = spectra.z.nearest(depths)
        cover = self._gathers.cover(base.mean(), float(analysis.offset[rows].mean()))
        offsets = np.maximum(0.8 * analysis.offset[rows], 1)
        level, deeper = flood.time(np.stack([depths, depths + _NUDGE]), offsets)
        times = [truth.time(base, offset) for truth, offset in zip(truths, offsets, strict=True)]
        # The delay at that offset, as a depth, with the vertical slowness of the last layer.
        far = depths + (times - level) / ((deeper - level) / _NUDGE).clip(1e-5)
        moveouts = spectra.r.nearest((far**2 - depths**2) / (offsets / 2) ** 2)
        at, levels, points = xp.asarray(moveouts), xp.asarray(rows), xp.arange(len(top))
        scores = reflectors.strength(spectra)[at, levels, points] * xp.asarray(cover * (depths < spectra.z.last))
        path = reflectors.track(spectra.backend, scores, 2)
        event = reflectors.pick(spectra, levels[path, points], round(self._cycle(flood) / 3 / spectra.z.step))
        if np.average(event.semblance, weights=cover) < _LEAST_SEMBLANCE:
            words = "layer {layer} has no clear PS reflection, so its vs is poorly known"
            report(Finding("no-ps-reflection", words, {"layer": index + 1}))
        return self._updated(trial, task, analysis, event, flood.matching_velocity(event.depth, base))

    def _refine(self, layers: Layers, task: Task) -> Update:
        flood = self._flood(layers, task)
        picks = (layers.pp_picks if task.kind == VP else layers.ps_picks)[task.layer]
        cycle = self._cycle(flood)
        # Where the last pick should have moved to, in the velocity that was made from it.
        expected = layers.base[task.layer]
        if task.kind != VP:
            moved = flood.with_velocity(picks[1]).depth_in(flood, picks[0])
            expected = along_layer(self.points.values, (self.points.values, moved, picks[2]), self._plan.wavelength)
        reach = 2 * _NARROW if np.abs(picks[3]).max() > _NARROW else _NARROW
        analysis = self._analyse(layers, task, expected.max() + 4 * cycle, reach)
        z = analysis.spectra.z
        near = np.abs(z.values[:, None] - expected) <= cycle
        near &= z.values[:, None] > (self._top(layers, task.layer) + expected) / 2
        score = reflectors.strength(analysis.spectra).max(axis=0) * self._xp.asarray(near)
        rows = reflectors.track(analysis.spectra.backend, score, max(1, round(self.points.step / z.step)))
        event = reflectors.pick(analysis.spectra, rows, 2)
        if task.kind != MATCH:
            return self._flatten(layers, task, analysis, event)
        phase = layers.phase[task.layer, 0]
        depth = event.phase_depth(event.phase(self._weights(analysis, event)) if np.isnan(phase) else phase)
        velocity = flood.matching_velocity(depth, layers.base[task.layer])
        return self._updated(layers, task, analysis, event._replace(depth=depth), velocity)

    def _weights(self, analysis: Analysis, event: Event) -> np.ndarray:
        depth = float(np.median(event.depth))
        cover = self._gathers.cover(depth, float(np.interp(depth, analysis.spectra.z.values, analysis.offset)))
        loud = np.abs(event.wavelet) / (np.average(np.abs(event.wavelet), weights=cover) + 1e-30)
        return cover * event.semblance.clip(0, 1) ** 2 * np.minimum(2 * loud, 1)

    def _flatten(self, layers: Layers, task: Task, analysis: Analysis, event: Event) -> Update:
        offset = np.maximum(0.85 * np.interp(event.depth, analysis.spectra.z.values, analysis.offset), 1)
        velocity = self._flood(layers, task).flattening_velocity(event.depth, event.r, offset)
        return self._updated(layers, task, analysis, event, velocity)

    def _updated(self, layers: Layers, task: Task, analysis: Analysis, event: Event, velocity: np.ndarray) -> Update:
        """With the task's layer smoothed through the `velocity` that each control point asks for."""
        flood, weights, x = self._flood(layers, task), self._weights(analysis, event), self.points.values
        phase = event.phase(weights)
        depth = event.phase_depth(phase) if task.kind == VP else event.depth
        old, new = flood.legs[1, -1], self._smooth_velocity(layers, task, x, velocity, weights)
        picks = np.stack([flood.depth_in(flood.with_velocity(velocity), depth), velocity, weights, event.r])
        if task.kind == VP:
            seen = self._gathers.cover(0.2 * depth.mean(), 0) * event.semblance**2  # a depth needs no long offsets
            base = self._smooth_base(layers, task, x, flood.depth_in(flood.with_velocity(new), depth), seen)
            layers = layers.with_layer(task.layer, vp=new, base=base, pp_picks=picks, phase=phase)
        else:
            layers = layers.with_layer(task.layer, vs=new, ps_picks=picks)
        change = np.abs(np.log(new / old))
        return Update(layers, float(np.sqrt(np.average(change**2, weights=weights + 1e-30))), float(change.max()))

    def _smooth_velocity(self, layers: Layers, task: Task, *picks: np.ndarray) -> np.ndarray:
        smooth = along_layer(self.points.values, picks, self._settings.layer_smoothing)
        if task.kind == VP:
            return smooth.clip(*self._settings.velocity_bounds)
        return smooth.clip(layers.vp[task.layer] / 12, layers.vp[task.layer] / LEAST_VP_VS)

    def _smooth_base(self, layers: Layers, task: Task, *picks: np.ndarray) -> np.ndarray:
        smooth = along_layer(self.points.values, picks, self._plan.wavelength, 5 * self._plan.wavelength)
        return np.maximum(smooth, self._top(layers, task.layer) + 0.05 * self._plan.wavelength)

    def _as_given(self, layers: Layers, task: Task, given: list[Pick]) -> Update:
        x, depth, velocity, confidence = np.array(sorted((p.x, p.depth, p.velocity, p.confidence) for p in given)).T
        smooth = self._smooth_velocity(layers, task, x, velocity, confidence)
        picks = np.stack([np.interp(self.points.values, x, values) for values in (depth, velocity, confidence, 0 * x)])
        if task.kind != VP:
            return Update(layers.with_layer(task.layer, vs=smooth, ps_picks=picks), 0.0, 0.0)
        base = self._smooth_base(layers, task, x, depth, confidence)
        return Update(layers.with_layer(task.layer, vp=smooth, base=base, pp_picks=picks, phase=np.nan), 0.0, 0.0)


def strip_layers(problem: Problem, saved: Progress | None) -> Iterator[Progress]:
    """A stage is one task. What follows a yield depends on it alone, so a resumed run repeats bit for bit."""
    plan, settings, grid = problem.plan, problem.settings, problem.grid
    stripper = Stripper(problem)
    nothing = vars(Layers.none(stripper.points.count)) | {"task": np.array([VP, 0])}
    progress = saved or Progress(np.zeros(grid.shape), state=nothing)
    layers, task = Layers.from_state(progress.state), Task(*progress.state["task"].tolist())
    while not progress.finished:
        if progress.stage_ended:
            following = stripper.following(task, len(layers))
            assert following is not None
            task, progress = following, replace(progress, stage=progress.stage + 1)
        update = problem.backend.communicator.agreed(stripper.step(layers, task))
        history = progress.history
        reason: Finding | str = Finding("no-reflector", "there is no deeper reflector")
        if update is None and not len(layers):
            raise NoLayers(
                f"{problem.survey.name}: no continuous reflector has a moveout that {plan.model.name} comes near; "
                "check the mute and the velocity at the top of the model, or give the layers in model.picks"
            )
        if update:
            done = [entry for entry in history if entry.stage == progress.stage]
            before = done[-1].objective if done else update.misfit
            layers = update.layers
            history += (Iteration(progress.stage, before, update.misfit, update.change, 1),)
            reason = ""
            tolerance = settings.tolerance * (5 if task.kind == VS else 1)  # the match has the last word
            if update.misfit <= tolerance and (done or task.kind == MATCH or not update.change):
                reason = converged("the velocity", tolerance)
            elif len(done) + 1 >= settings.stage_iterations:
                reason = reached_cap("stage_iterations", len(done) + 1)
        progress = replace(
            progress,
            update=np.log(layered_medium(problem, layers, grid)["slowness"] / plan.slowness(grid)),
            state=vars(layers) | {"task": np.array(task)},
            history=history,
            stage_name=str(task),
            stage_ended=reason,
            finished=bool(reason) and stripper.following(task, len(layers)) is None,
        )
        yield progress

"""A fitted bank, scored with NumPy, SciPy and scikit-learn alone: the baseline of the benchmarks, and a second opinion.

It takes from jaxfault the fitted numbers and the tables of features, and none of the computation. All that does not
depend on which channels are excluded is computed once. The rest is computed a long stretch at a time on the guess that
those stay as they are, and again from the block at which they did not.
"""

import collections
import copy

import jax
import numpy as np
from scipy.signal import lfilter
from sklearn.tree import DecisionTreeRegressor
from sklearn.tree._tree import NODE_DTYPE

from jaxfault._linear.series import BLOCK
from jaxfault._monitor.bank import dictionary as terms
from jaxfault._monitor.bank import feature_table as table
from jaxfault._monitor.bank.generators import BANDS, REGIME

F = np.float32
STRETCH = 20 * BLOCK


def as_sklearn(feature, threshold, leaf, width):
    """One complete tree as scikit-learn's, without the nodes that only pad it."""
    nodes, values = [], []

    def add(at):
        while at < len(feature) and np.isinf(threshold[at]):
            at = 2 * at + 1
        number = len(nodes)
        nodes.append((-1, -1, -2, -2.0))
        values.append(leaf[at - len(feature)] if at >= len(feature) else 0)
        if at < len(feature):
            nodes[number] = add(2 * at + 1), add(2 * at + 2), feature[at], threshold[at]
        return number

    add(0)
    # The arguments for an empty tree differ between releases of scikit-learn, so a fitted one is asked for them.
    kind, arguments, _ = DecisionTreeRegressor().fit(np.zeros((1, width)), [0]).tree_.__reduce__()
    rows, tree = np.zeros(len(nodes), NODE_DTYPE), kind(*arguments)
    for name, column in zip(("left_child", "right_child", "feature", "threshold"), np.transpose(nodes), strict=True):
        rows[name] = column
    state = {"max_depth": len(leaf).bit_length() - 1, "node_count": len(nodes), "nodes": rows}
    tree.__setstate__(state | {"values": np.array(values, float).reshape(-1, 1, 1)})
    return tree, np.array(values, F)


def as_one_matrix(model):
    """Each generator's four matrices as one on all the terms of its inputs, which NumPy multiplies a little faster."""
    (count, places), components = model.inputs.shape, model.centre.shape[1]
    weights = np.zeros((count, 18 + components, places, terms.TERMS), F)
    weights[:, :3] = model.B.reshape(count, 3, places, -1)
    weights[:, 3:12, : model.scheduled.shape[2] // 3, BANDS] = model.scheduled.reshape(count, 9, -1, 3)
    weights[:, 12:18, :, REGIME] = model.context.reshape(count, 6, places, -1)
    weights[:, 18:, : model.whitening.shape[2] // 3, BANDS] = model.whitening.reshape(count, components, -1, 3)
    return weights.reshape(count, 18 + components, -1)


def fading(x, pole, before):
    """y[k] = pole y[k - 1] + x[k] along the last axis."""
    return lfilter(F([1]), F([1, -pole]), x, zi=F(pole) * np.asarray(before, F)[..., None])[0]


def shifted(x, before):
    out = np.empty_like(x)
    out[:, 0], out[:, 1:] = before, x[:, :-1]
    return out


def since(reset, counted, before):
    total = counted.cumsum(axis=-1) + before[:, None]
    return total - np.maximum.accumulate(total * reset, axis=-1)


class Reference:
    """Call it with a flight's `Chunk` for the score, the alarm and the estimate of each sensor at each tick."""

    def __init__(self, monitor):
        monitor = jax.tree.map(np.asarray, monitor)
        self.residuals, self.features, self.decision = monitor.residuals, monitor.features, monitor.decision
        self.checks, self.classifier = monitor.decision.checks, monitor.classifier
        forest = monitor.classifier.model.trees
        parts = zip(forest.feature, forest.threshold, forest.leaf, strict=True)
        self.trees = [as_sklearn(*each, len(table.NAMES)) for each in parts]
        self.weights, self.channel = as_one_matrix(self.residuals.generators), np.array(self.checks.channel)
        self.own, self.suspects = self.channel[: self.checks.count], self.checks.suspects[: self.checks.count]
        self.signal, self.ladder = self.checks.signal, self.checks.ladder
        self.reads = self.either(self.checks.reads.swapaxes(0, 1)).swapaxes(0, 1)

    def either(self, x):
        """Along a first axis of checks, the greater of each cosine's and its sine's."""
        count, cosines = self.checks.count, list(self.checks.sines)
        out = x[:count].copy()
        out[cosines] = np.maximum(out[cosines], x[count:])
        return out

    def of_any(self, x, none):
        """From a first axis of checks to one of channels."""
        return np.concatenate([x, np.full_like(x[:1], none)])[self.ladder].max(axis=0)

    def __call__(self, chunk):
        return self.advance(Run(self), chunk)

    def advance(self, run, chunk):
        """The same for a flight under way, of which all chunks but the last are whole blocks."""
        count = chunk.values.shape[1] // self.residuals.stride
        phi, past, warm, readings = self.lifted(chunk, count, run.filters)
        run.begin(readings)
        for first in range(0, run.ticks, STRETCH):
            span = slice(first, min(first + STRETCH, run.ticks))
            fresh = dict(zip(self.signal, readings["present"][:, span] & readings["sampled"][:, span], strict=True))
            predictions, at = self.predictions(phi[..., span], past[:, span], warm[:, span], fresh, run.datums), first
            while at < span.stop:
                at += run.advance(slice(at, span.stop), *(x[..., at - first :] for x in predictions))
        estimate, cosines, sensors = run.estimate, list(self.checks.sines), list(self.decision.sensors)
        estimate[cosines] = np.arctan2(estimate[self.checks.count :], estimate[cosines])
        return run.score[sensors, :count], run.alarm[sensors, :count], estimate[self.ladder[0, sensors], :count]

    def ticks(self, chunk, count):
        """Each signal's mean, last sample and ripple; and where it is present, complete and sampled."""
        stride, angles, limit = self.residuals.stride, self.checks.angles, self.residuals.signals.limit
        values, wrapping = chunk.values[:, : count * stride], list(angles.wrapping)
        if wrapping:
            values = np.concatenate([values, np.sin(values[wrapping])])
            values[wrapping] = np.cos(values[wrapping])
        samples = np.clip(values.reshape(len(values), count, stride).transpose(2, 0, 1), -limit, limit, order="C")
        present = complete = sampled = np.ones(samples.shape[1:], bool)
        if chunk.fresh is not None:
            there = ~np.isnan(samples)
            present, complete = there.any(axis=0), there.all(axis=0)
            samples = np.where(there, samples, np.nansum(samples, axis=0) / np.maximum(there.sum(axis=0, dtype=F), 1))
            sampled = chunk.fresh[angles.source, : count * stride].reshape(-1, count, stride).any(axis=2)
        mean, last = samples[0] + (samples - samples[0]).sum(axis=0) / F(stride), samples[-1]
        ripple = (np.abs(np.diff(samples, axis=0)).sum(axis=0) - np.abs(last - samples[0])) / F(stride)
        whole = np.minimum(np.arange(count + -count % BLOCK), count - 1)
        return (x.take(whole, axis=1) for x in (mean, last, ripple, present, complete, sampled))

    def lifted(self, chunk, count, filters):
        """The terms of every signal and of an empty place, their past, where they are warm, and the readings.

        `filters` holds the last tick of each series, and is brought up to date.
        """
        level, last, ripple, present, complete, sampled = self.ticks(chunk, count)
        model, before = self.residuals.dictionary, collections.defaultdict(lambda: np.zeros(len(level), F), filters)
        known = present & shifted(present, before["present"])
        step, usual, gain = (level - shifted(level, before["level"])) * known, model.usual_movement, model.activity_gain
        moved = F(gain) * np.where(known, np.abs(step) + ripple, usual[:, None])
        movement = fading(moved, 1 - gain, before.get("movement", usual))
        phi = np.zeros((len(level) + 1, terms.TERMS, level.shape[1]), F)
        own, observers = phi[:-1], (terms.QUICK, terms.MEDIUM, terms.SLOW)
        own[:, terms.LEVEL], own[:, terms.STEP], own[:, terms.LAST_STEP] = level, step, shifted(step, before["step"])
        own[:, list(terms.BENDS)] = np.sqrt((level[:, None] - model.knots[..., None]) ** 2 + F(model.rounding**2))
        own[:, terms.ACTIVITY] = np.log(F(model.activity_floor) + movement / usual[:, None])
        for term, each in zip(observers, model.gains, strict=True):
            own[:, term] = fading(step, 1 - each, before[term])
        unbroken = since(~complete, complete, before["unbroken"])
        warm, seen = unbroken > model.warm_up, np.logical_or.accumulate(present, axis=1) | (before["seen"] > 0)[:, None]
        resting = (np.abs(level - self.residuals.rests[..., None]) < self.residuals.rest_width).any(axis=0)
        still = (last == shifted(last, before["last"])) & (ripple == 0) & known & sampled & warm & ~resting
        live = np.broadcast_to((sampled & present).any(axis=0), level.shape)
        moves = (sampled & ~still) | resting | ~warm
        readings = {
            **{"level": level, "step": step, "medium": own[:, terms.MEDIUM], "activity": own[:, terms.ACTIVITY]},
            **{"present": present, "sampled": sampled, "warm": warm, "still": still},
            "still for": since(moves, np.ones_like(still), before["still for"]).astype(F),
            "silent for": since(present, live, before["silent for"]) * seen,
        }
        series = readings | {"last": last, "movement": movement, "unbroken": unbroken, "seen": seen}
        filters |= {name: x[:, -1] for name, x in series.items()} | {term: own[:, term, -1] for term in observers}
        by_check = {name: x[self.signal] for name, x in readings.items()}
        past = shifted(own[:, terms.QUICK], before[terms.QUICK])
        return phi, past, np.vstack([warm, np.ones_like(warm[:1])]), by_check

    def predictions(self, phi, past, warm, fresh, datums):
        """As (quantity, slot, check, tick): residuals, spreads, behaviour with novelty, and where they are known."""
        model, slots = self.residuals.generators, self.residuals.slots
        inputs, own = phi[model.inputs], phi[model.target]
        outputs = self.weights @ inputs.reshape(len(inputs), -1, inputs.shape[-1])
        residual = own[:, list(BANDS)] - outputs[:, :3] - model.bias[:, :3, None]
        for i in range(3):
            gain = np.clip(inputs[:, i, terms.LEVEL, None], -model.schedule_limit, model.schedule_limit)
            residual -= gain * outputs[:, 3 * i + 3 : 3 * i + 6]
        residual[:, 0] -= model.A[:, :1] * own[:, terms.LAST_STEP] + model.A[:, 1:] * past[model.target]
        context = outputs[:, 12:18] + model.bias[:, 3:, None]
        novelty = np.log(F(model.novelty_floor) + ((outputs[:, 18:] - model.centre[..., None]) ** 2).mean(axis=1))
        behaviour = np.concatenate([context[:, 4:], novelty[:, None]], axis=1)
        spread = np.exp(np.clip(context[:, :4], *model.spread_range.swapaxes(0, 1)[..., None]))
        available, rule, displaced = warm[model.inputs].all(axis=1), self.residuals.datums, np.zeros(warm.shape, bool)
        for generator, (low, high) in zip(rule.floating, rule.familiar.T, strict=True):
            signal, error, first = model.target[generator], residual[generator, 2], 0
            if generator not in datums and (compared := available[generator] & fresh[signal]).any():
                first = compared.argmax()
                far = abs(error[first]) > rule.far * spread[generator, 2, first]
                datums[generator] = error[first] if far and not low <= phi[signal, terms.LEVEL, first] <= high else 0
            if datum := datums.get(generator):
                applies = (np.abs(error - datum) < np.abs(error)) & (np.arange(len(error)) >= first)
                error[applies] -= datum
                displaced[signal] |= applies
        available &= ~displaced[model.inputs].any(axis=1)
        return *(x.swapaxes(0, 1)[:, slots] for x in (residual, spread, behaviour)), available[slots]


class Run:
    """One flight under way."""

    def __init__(self, model):
        self.model, self.features, self.decision = model, model.features, model.decision
        checks, channels, self.filters, self.datums = len(model.channel), model.checks.angles.channels, {}, {}
        self.quiet, self.raised_by = np.full(channels, self.decision.bridge + 1), np.zeros(channels, int)
        self.averages = np.full((2, len(model.own)), self.decision.smoothing.prior, F)
        self.blocked = np.zeros(model.checks.filled.shape, bool)
        self.offset_sums = np.zeros((2, 2, *self.blocked.shape), F), np.zeros((2, 1, *self.blocked.shape), F)
        self.sums, self.last_step = np.zeros((len(table.MEANS), checks), F), np.zeros(checks, F)
        self.violation = np.zeros(self.blocked.shape, F)

    def begin(self, readings):
        """A new chunk."""
        self.readings, (checks, self.ticks), channels = readings, readings["level"].shape, len(self.quiet)
        self.score, self.alarm = np.empty((channels, self.ticks), F), np.zeros((channels, self.ticks), bool)
        self.estimate = np.empty((checks, self.ticks), F)

    def branch(self):
        """A run that goes on from here without changing this one."""
        other = copy.copy(self)
        for name in ("filters", "datums", "raised_by", "averages", "sums", "violation"):
            setattr(other, name, copy.copy(getattr(self, name)))
        return other

    def distrust(self):
        flagged = self.quiet <= self.decision.bridge - BLOCK
        return flagged, self.model.suspects[self.raised_by[flagged]].any(axis=0)

    def advance(self, span, residual, spread, behaviour, available):
        """Judge the span until what is distrusted changes, and give the ticks that this took."""
        model, (flagged, excluded) = self.model, self.distrust()
        x = {name: each[:, span] for name, each in self.readings.items()}
        blocked = model.checks.reads @ excluded
        usable = available & (model.checks.filled & ~blocked)[..., None]
        predicted = usable.any(axis=0)
        compared = predicted & x["present"] & x["sampled"]
        trusted = ~blocked & ~excluded[model.channel]
        offsets, offset_sums = self.offsets(residual[2], spread[2], trusted, usable & compared)
        known, surprise = self.pooled(residual, spread, behaviour, usable, offsets)

        self.violation[blocked] = 0
        calm = self.violation.max(axis=0) < self.features.upset
        explained = (blocked & ~self.blocked).any(axis=0) & ~flagged[model.channel] & calm
        self.sums[:, explained], self.averages[:, model.either(explained)] = 0, self.decision.smoothing.prior
        surprise *= compared
        drive = (np.log1p((surprise / F(self.features.tolerance)) ** 2) - F(self.features.usual_violation)) * (
            surprise > 0
        )
        violation = fading(
            drive / F(self.features.violation_span), 1 - 1 / self.features.violation_span, self.violation
        )
        sums = self.measure(known, x, compared, flagged[model.channel])
        judged = (
            predicted & x["present"] & (sums[table.MEANS.index(("compared", "long"))] > self.features.least_compared)
        )
        self.estimate[:, span] = np.where(predicted, known["estimate"], np.nan)

        errors = np.abs(residual[2] - offsets[0]) / self.features.usual[3, ..., None]
        gross = np.minimum(
            (errors * usable).max(axis=0), np.where(usable, errors, np.inf).min(axis=0) / self.features.gross_share
        )
        certain = model.either(gross * compared) > self.decision.gross[:, None]
        certain |= x["silent for"][: len(certain)] > self.decision.longest_silence[:, None]
        by_check = model.either(violation.swapaxes(0, 1)).swapaxes(0, 1)
        self.frozen = model.either(known["unlikely stillness (short)"] > self.features.unlikely)
        departure = np.minimum(np.abs(residual[2, 0]), np.abs(residual[2, 0] - offsets[1, 0])) / spread[2, 0]
        self.unrecovered = model.either(departure * (usable[0] & compared)) > self.decision.unrecovered
        weakened = ~usable[0] | blocked.any(axis=0)[:, None]
        on = self.decision.on[:, None] + F(self.decision.caution) * model.either(weakened)
        done = self.decide(span.start, model.either(self.odds(known)), on, judged[: len(on)], certain, by_check)
        self.offset_sums, self.sums, self.blocked = offset_sums[done // BLOCK - 1], sums[..., done - 1], blocked
        self.violation, self.last_step = violation[..., done - 1], (known["step"] * (compared & x["warm"]))[:, done - 1]
        return done

    def offsets(self, level, spread, trusted, counted):
        """Each generator's two slow offsets at each tick, and the sums behind them after each block."""
        rule = self.features.offsets
        level, room, counted = (x.reshape(*trusted.shape, -1, BLOCK) for x in (level, rule.reach * spread, counted))
        spans, counted = F(rule.spans)[:, None, None], counted & trusted[..., None, None]
        (totals, pending), offsets, sums = self.offset_sums, [], []
        for block in range(level.shape[2]):
            totals = np.where(trusted, np.exp(-BLOCK / spans) * totals + pending, totals[:, 1:] * spans / spans[1])
            offsets.append(totals[0] / (totals[1] + F(rule.prior)))
            centre, weight = offsets[-1][1, ..., None], counted[:, :, block]
            bounded = np.minimum(np.maximum(level[:, :, block], centre - room[:, :, block]), centre + room[:, :, block])
            pending = np.array([(bounded * weight).sum(axis=-1), weight.sum(axis=-1)], F)[:, None]
            sums.append((totals, pending))
        return np.repeat(np.stack(offsets, axis=-1), BLOCK, axis=-1), sums

    def pooled(self, residual, spread, behaviour, usable, offsets):
        """The generators of each check as one, by name; and each one's greatest residual in its own spreads."""
        rule, r, s = self.features.consensus, residual[[0, 1, 2, 2, 2]], spread[[0, 1, 3, 2, 2]]
        r[2:4] -= offsets
        weight = usable / (s * s * s) + F(1e-12)
        weight /= weight.sum(axis=1, keepdims=True)
        mean, scale = (weight * r).sum(axis=1), (weight * s).sum(axis=1)
        sign, size = np.where(mean < 0, F(-1), F(1)), np.abs(mean)[:, None]
        seen = sign[:, None] * r
        allowed = np.clip(np.where(usable, seen + F(rule.doubt) * s, size).min(axis=1), 0, size[:, 0])
        known = dict(zip(("expected activity", "chance still"), (weight[0] * behaviour[:2]).sum(axis=1), strict=True))
        known["novelty"] = (weight[-1] * behaviour[2]).sum(axis=0)
        for i, band in enumerate(table.BANDS):
            known |= {band: mean[i] / scale[i], f"consistent {band}": sign[i] * allowed[i] / scale[i]}
            known |= {f"{band} spread": scale[i], f"{band} residual": mean[i]}
        return known, (usable * np.abs(r) / s).max(axis=0)

    def measure(self, known, x, compared, flagged):
        """Add the measurements to what is known, and give the sums behind the moving means."""
        rule, z, changed = self.features, known["step"], compared & x["warm"]
        known["actual swing"] = x["medium"] / known["swing spread"]
        known |= {
            "one": np.ones_like(z),
            "jitter": z - shifted(z * changed, self.last_step),
            "predicted swing": known["actual swing"] - known["swing"],
            "excess activity": x["activity"] - known["expected activity"],
            "unlikely stillness": x["still"] * (1 - np.clip(known["chance still"], 0, 1)),
            "ticks still": x["still for"],
            "estimate": x["level"] - known["drift residual"],
            "patience": rule.patience[:, None],
            "usual step spread": rule.usual[0].min(axis=0)[:, None],
            "usual bias spread": rule.usual[2].min(axis=0)[:, None],
        }
        sums = np.empty((len(table.MEANS), *z.shape), F)
        for window, span, limit in zip(table.WINDOWS, [1, *rule.windows], rule.window_limits, strict=True):
            rows = [row for row, (_, its) in enumerate(table.MEANS) if its == window]
            series = [table.SERIES[table.MEANS[row][0]] for row in rows]
            cut = {name: np.clip(known[name], -limit, limit) for name in {name for each in series for name in each[:2]}}
            terms = np.array([cut[a] * cut[b] * (changed if of_changes else compared) for a, b, of_changes in series])
            summed, last = fading(terms, max(1 - 1 / span, 1e-3), self.sums[rows]), self.sums[rows][:, flagged]
            for at in range(0, z.shape[1], BLOCK) if window == table.LASTING and flagged.any() else ():
                block = fading(terms[:, flagged, at : at + BLOCK], 1 - 1 / span, F(rule.forgetting) * last)
                summed[:, flagged, at : at + BLOCK], last = block, block[..., -1]
            sums[rows] = summed
            shares = 1 / (summed[:2] + F(rule.lasting_prior if window == table.LASTING else 1e-6))
            for row, each, total in zip(rows, series, summed, strict=True):
                known[f"{table.MEANS[row][0]} ({window})"] = total * shares[int(each.of_changes)]
        return sums

    def odds(self, known):
        features = np.empty((len(table.NAMES), *known["one"].shape), F)
        for row, (name, (top, bottom, floor)) in zip(features, table.FEATURES.items(), strict=True):
            row[:] = known[top] if name in table.SIGNED else np.abs(known[top])
            if bottom != "one":
                row += floor
                row /= np.abs(known[bottom]) + floor
        rule = self.model.classifier
        scaled, features = features * rule.rare[..., None] ** F(-rule.damping), features / rule.rare[..., None]
        samples, total = scaled.reshape(len(features), -1).T, np.zeros(features[0].size, F)
        for tree, leaves in self.model.trees:
            total += leaves[tree.apply(samples)]
        blend, network = rule.model, rule.model.network
        layers, squashed = network.module, F(network.limit) * samples / (F(network.limit) + np.abs(samples))
        weights = layers.W / network.spread
        hidden = np.maximum(squashed @ weights.T + (layers.b - weights @ network.centre), 0)
        smooth = np.clip(hidden @ layers.w + layers.c, -blend.bound, blend.bound)
        odds = (F(blend.share) * smooth + F(1 - blend.share) * total).reshape(features.shape[1:])
        odds[odds > rule.sure] = rule.sure + np.log1p(odds[odds > rule.sure] - rule.sure)
        error = np.minimum(
            *(features[table.NAMES.index(f"consistent {x}")] for x in ("drift (short)", "bias (middle)"))
        )
        far = error > rule.blatant
        odds[far] = np.maximum(odds[far], rule.steepness * np.log(error[far] / rule.blatant))
        return odds

    def decide(self, first, odds, on, judged, certain, violation):
        """Raise and hold the alarms until what is distrusted changes, and give the ticks that this took."""
        model, rule, at, (flagged, excluded) = self.model, self.decision, 0, self.distrust()
        odds, free = np.where(judged, odds, F(rule.smoothing.prior)), ~flagged[model.own, None]
        in_failed_part = (excluded[model.own] & (np.array(model.checks.part[: len(on)]) >= 0))[:, None]
        while at < odds.shape[1]:
            # While nothing is flagged, every block before the first that could raise an alarm is settled at once.
            part = slice(at, at + BLOCK if flagged.any() else None)
            self.averages = np.where(free.T, self.averages, np.minimum(self.averages, self.averages[0]))
            pairs = zip(rule.smoothing.spans, self.averages, strict=True)
            quick, slow = (fading(odds[:, part] / F(span), 1 - 1 / span, before) for span, before in pairs)
            score = np.where(judged[:, part], np.maximum(quick - F(rule.smoothing.margin), slow), -np.inf)
            off = rule.off + F(rule.relapse) * (flagged & (self.quiet >= rule.recovery))[model.own]
            showing = judged[:, part] & (quick > off[:, None])
            implied = showing & in_failed_part & (violation[0, :, part] > rule.isolation.upset)
            margin = np.where(showing & free, np.where(implied, np.inf, score - on[:, part]), -np.inf)
            sure = certain[:, part] & free
            due = ((margin > 0) | sure).any(axis=0)
            end = due.argmax() // BLOCK * BLOCK + BLOCK if due.any() else len(due)
            highest = model.of_any((score + (rule.on[model.ladder[0, model.own]] - rule.on)[:, None])[:, :end], -np.inf)
            self.score[:, first + at : first + at + end] = np.where(highest > -np.inf, highest, np.nan)
            block, last = slice(end - BLOCK, end), slice(at + end - BLOCK, at + end)
            lasting = slow[:, block] > on[:, last]
            facts = margin[:, block], sure[:, block], lasting, violation[..., last], self.frozen[:, last]
            raised = self.isolate(*facts) if due.any() else False
            wrong = showing[:, block] | certain[:, last] | self.unrecovered[:, last]
            alarm = (flagged[:, None] | raised) & model.of_any(wrong, False)
            self.alarm[:, first + last.start : first + last.stop], at = alarm, at + end
            waited = np.minimum(self.quiet + end, rule.bridge + 1)
            self.quiet = np.where(alarm.any(axis=1), alarm[:, ::-1].argmax(axis=1), waited)
            self.averages = np.array([quick[:, end - 1], slow[:, end - 1]])
            if any((old != new).any() for old, new in zip((flagged, excluded), self.distrust(), strict=True)):
                break
        return at

    def isolate(self, margin, certain, lasting, violation, frozen):
        """From which tick of the block each channel's alarm is raised."""
        model, rule, raised = self.model, self.decision.isolation, np.zeros((len(self.quiet), BLOCK), bool)
        own, ladder, reads = model.own, model.ladder, model.reads
        signature = (reads | (own[:, None] == np.arange(len(raised)))) @ model.suspects.T
        named, second = np.full(len(raised), -1), np.zeros(len(raised), bool)
        blind = ~model.of_any((reads.any(axis=2, keepdims=True) & ~reads).any(axis=0), False).T
        for tick in np.flatnonzero(((margin > 0) | certain).any(axis=0)):
            m, v = margin[:, tick], violation[..., tick]
            plausible = (m > -rule.reach) | certain[:, tick]
            clarity = np.maximum(v[0], 0) + rule.upset / 10 * (1 + plausible)
            rung = np.argmax(clarity[ladder] * (ladder >= 0) * rule.inner ** np.arange(len(ladder))[:, None], axis=0)
            check = ladder[rung, np.arange(len(raised))].clip(0)
            excess = np.maximum(v - max(v[model.checks.filled[:, : len(own)]].mean(), 0), 0)
            accounted = np.einsum("sj,sjk->k", excess, signature)
            calm = v < np.minimum(rule.upset + rule.echo * v.max(axis=0), v.max(axis=0))
            accounted *= rule.parsimony ** (model.suspects.sum(axis=1) - 1)
            merits, of_part = (
                accounted + rule.stillness * (frozen[:, tick] & plausible),
                np.array(model.checks.part) >= 0,
            )
            for channel in np.flatnonzero(of_part[check]):
                others = [each for each in ladder[:, channel] if each >= 0 and of_part[each] and plausible[each]]
                check[channel] = max([check[channel], *others], key=merits.__getitem__)
            merit = merits[check]
            candidate = model.of_any(plausible, False)
            merit = np.maximum(merit, (model.suspects[check] * (merit * candidate)[:, None]).max(axis=0))
            inputs = reads.any(axis=0) & ~model.suspects & (candidate | model.of_any(v[0] > rule.upset, False))
            close, tied, better = (
                inputs & (merit > share * merit[own, None]) for share in (rule.ambiguous, rule.tied, 1)
            )
            tainted = (reads & close).any(axis=-1)
            doubtful = tainted.any(axis=0) & (tainted | calm).all(axis=0)
            leans = doubtful & (better @ candidate)
            leans |= (tied @ candidate) & (v.max(axis=0) < rule.upset) & ~lasting[:, tick]
            wins = (~leans & (m > rule.hesitation * (doubtful & (tied @ candidate)))) | certain[:, tick]
            new = model.of_any(wins, False) & ~raised[:, tick]
            for channel in np.flatnonzero(new):
                mine = reads[:, check[channel]]
                suspected = close[check[channel]] | (mine[0] & ~model.suspects[check[channel]] & blind[channel])
                spoilt = mine @ suspected
                other = np.argmax(suspected * (1 + model.checks.affinity[check[channel]]))
                doubts = spoilt.any() and (spoilt | calm[:, check[channel]]).all()
                named[channel] = other if doubts else -1
                sure = certain[own == channel, tick].any()
                follows = (model.suspects[self.raised_by[raised[:, tick]]] & mine[0]).any()
                second[channel] = ((doubts and named[other] == channel) or follows) and not sure
            raised[new, tick:], self.raised_by[new] = True, check[new]
        return raised & ~second[:, None]

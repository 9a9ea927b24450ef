// The walk: what a path's bare terrain says, whatever the frequency.
#pragma once

#include "path.h"

namespace CM_NAMESPACE {

// Terrain is skipped only if it stays this far below where it would matter, which is more than any rounding.
constexpr float SKIP_MARGIN_M = 0.05f;
constexpr float NEVER_M = 2.0f * UNKNOWN_M;  // the c/t that a lane asks for when it seeks nothing
constexpr int FEWEST_FOR_MEAN = 24;
// A knife edge below this v costs nothing (ITU-R P.526).
constexpr float CLEAR_V = -0.78f;

// The straight ray between the antennas, over an earth whose bulge is added to the terrain.
template <class V>
struct Ray {
    V tx_m, rise_m;  // the mast antenna above sea level, and the receiver above that
    V bulge_m;       // the bulge at t is this times t s

    template <class T> CM_FN V height_m(Place<T> at) const { return mad(rise_m, V(at.t), tx_m); }
    template <class T> CM_FN V bulge_at_m(Place<T> at) const { return bulge_m * (at.t * at.s); }

    // The most that the bulge is between two places, plus the margin.
    template <class T>
    CM_FN V most_bulge_m(Place<T> a, Place<T> b) const {
        const T t = min(max(a.t, 0.5f), b.t);
        return mad(bulge_m, V(t * (1.0f - t)), V(SKIP_MARGIN_M));
    }

    // The most by which the bulge exceeds its chord between two places, plus the margin.
    template <class T>
    CM_FN V slack_m(Place<T> a, Place<T> b) const { return mad(bulge_m, V(0.25f * square(b.t - a.t)), V(SKIP_MARGIN_M)); }
};

template <class V>
struct Survey {
    Ray<V> ray;
    V tx_ground_m, rx_ground_m;
    // With c the height of the bulged terrain above the ray: max c/t and max c/s. Both 0 in line of sight.
    V tx_horizon_m, rx_horizon_m;
    V mean_ground_m;
    // The rest is found only with `fits_earth`.
    // With H the same without the bulge: max H, max H/t and max H/s, none below 0.
    V obstacle_m, tx_obstacle_m, rx_obstacle_m;
    V smooth_tx_m, smooth_rx_m;  // the ends of the least-squares line through the terrain
    V okumura_ground_m;          // its mean over the window of the effective height

    CM_FN auto known() const { return tx_horizon_m < KNOWN_BELOW_M && rx_ground_m < KNOWN_BELOW_M; }
    CM_FN V prominence_m(V ground_m) const { return max(ground_m - mean_ground_m, 0.0f); }

    // The least c/t at which something in a span reaches the ray that follows both horizons.
    template <class T>
    CM_FN V under_horizons_m(const Span<T>& in) const { return min(tx_horizon_m, rx_horizon_m * (in.b.s * in.b_per_t)); }

    CM_FN auto blocked() const { return tx_horizon_m > 0.0f; }
};

// Visits the runs of samples in which the bulged terrain may be c above the ray with c/t over least(span).
template <class Path, class V, class Least, class Walk>
CM_FN void search(const Path& path, Plane plane, const Ray<V>& ray, Least least, Walk walk) {
    using Real = typename Path::Real;
    if constexpr (Lanes<V>::count > 1) {
        if (path.has_fans(plane)) {
            const V rise_m = ray.rise_m + path.excused_m, fall_m = -ray.bulge_m;
            const auto slope_m = [&](const Span<Real>& in) CM_INLINE { return mad(fall_m, V(in.a.s), least(in) + rise_m); };
            return path.visit_fans(plane, slope_m, walk);
        }
    }
    const auto matters = [&](V highest_m, Place<Real> a, Place<Real> b) CM_INLINE {
        const V slope_m = ray.rise_m + least(Span<Real>{a, b, 1.0f / a.t, 1.0f / b.t});
        return highest_m + ray.most_bulge_m(a, b) > ray.tx_m + min(slope_m * a.t, slope_m * b.t);
    };
    path.visit(plane, matters, walk);
}

template <bool fits_earth, class V>
CM_FN void raise_horizons(Survey<V>& survey, const Batch<V>& ground) {
    using R = typename Batch<V>::R;
    const R all_ts = ground.at.t * ground.at.s, per_ts = 1.0f / all_ts;
    const Each<R> t(ground.at.t), ts(all_ts), per_t(per_ts * ground.at.s), per_s(per_ts * ground.at.t);
    CM_ROLLED
    for (int i = 0, size = ground.size(); i < size; ++i) {
        const V above_m = ground.value[i] - mad(survey.ray.rise_m, t[i], survey.ray.tx_m);
        const V bulged_m = mad(survey.ray.bulge_m, ts[i], above_m);
        survey.tx_horizon_m = max(bulged_m * per_t[i], survey.tx_horizon_m);
        survey.rx_horizon_m = max(bulged_m * per_s[i], survey.rx_horizon_m);
        if constexpr (!fits_earth) continue;
        survey.obstacle_m = max(above_m, survey.obstacle_m);
        survey.tx_obstacle_m = max(above_m * per_t[i], survey.tx_obstacle_m);
        survey.rx_obstacle_m = max(above_m * per_s[i], survey.rx_obstacle_m);
    }
}

// The averages, from every stride-th sample. Those samples also give the horizons a first value to skip against.
template <bool fits_earth, class Path, class V>
CM_FN void average_terrain(const Path& path, int stride, Survey<V>& survey) {
    using R = typename Batch<V>::R;
    constexpr int COUNT = Batch<V>::count;
    // Okumura's 3 to 15 km, shrunk for short paths in a way that leaves no jump.
    const V from = min(3000.0f / path.length_m, 0.2f), to = min(15000.0f / path.length_m, 1.0f);
    V area = 0.0f, moment = 0.0f, window = 0.0f, last_m = 0.0f, last_inside = from;
    // ITU-R P.526's sums v1 and v2 for a path of length 1, with heights from the mast's foot to spare the floats.
    const auto add = [&](const V* ground_m, int count, R all_t, R before_t) CM_INLINE {
        const R all_dt = all_t - before_t;
        const Each<R> t(all_t), dt(all_dt), pair_arm(all_dt * mad(R(3.0f), before_t, all_dt)), arm(square(all_dt));
        CM_ROLLED
        for (int i = 0; i < count; ++i) {
            const V z_m = ground_m[i] - survey.tx_ground_m, pair_m = z_m + last_m, inside = clamp(V(t[i]), from, to);
            area = mad(pair_m, dt[i], area);
            last_m = z_m;
            if constexpr (!fits_earth) continue;
            moment = moment + mad(pair_m, pair_arm[i], z_m * arm[i]);
            window = mad(pair_m, inside - last_inside, window);
            last_inside = inside;
        }
    };
    const int last = (path.steps - 1) / stride * stride;
    CM_COMPACT
    for (int j = stride; j <= last; j += COUNT * stride) {
        const Batch<V> ground = path.batch(GROUND, j, stride, last);
        raise_horizons<fits_earth>(survey, ground);
        // A repeat of the last sample is no distance from the one before, and so adds nothing.
        const R before = min(mad(Lanes<R>::index(), R(float(stride)), R(float(j - stride))), float(last));
        add(ground.value, ground.size(), ground.at.t, path.places(before).t);
    }
    add(&survey.rx_ground_m, 1, R(1.0f), R(path.place(last).t));
    survey.mean_ground_m = mad(area, V(0.5f), survey.tx_ground_m);
    survey.smooth_tx_m = survey.tx_ground_m + (2.0f * area - moment);
    survey.smooth_rx_m = survey.tx_ground_m + (moment - area);
    survey.okumura_ground_m = survey.tx_ground_m + 0.5f * window / (to - from);
}

// The exact horizons, from every sample that could raise one.
template <bool fits_earth, class Path, class V>
CM_STAGE Survey<V> with_horizons(const Path& path, Survey<V> survey) {
    using Real = typename Path::Real;
    if (path.stride == 1) return survey;
    const auto walk = [&](int low, int high) CM_INLINE {
        CM_COMPACT
        for (int j = high; j > low; j -= Batch<V>::count)
            raise_horizons<fits_earth>(survey, path.batch(GROUND, j, -1, low + 1));
    };
    walk(0, 1);  // so that each run can leave its first sample to the run after
    const auto least_m = [&](const Span<Real>& in) CM_INLINE {
        if constexpr (!fits_earth) return survey.under_horizons_m(in);
        const V obstacle_m = min(survey.tx_obstacle_m, min(survey.rx_obstacle_m * in.b.s, survey.obstacle_m) * in.b_per_t);
        return min(survey.under_horizons_m(in), mad(survey.ray.bulge_m, V(in.b.s), obstacle_m));
    };
    search(path, GROUND, survey.ray, least_m, walk);
    return survey;
}

// The averages, and horizons that may still be too low. A model that reads only the mean takes it from fewer samples.
template <bool fits_earth, class Path, class V = typename Path::Lane>
CM_STAGE Survey<V> begin_survey(const Path& path, float tx_height_m, V rx_height_m, float earth_radius_m, bool mean_only) {
    Survey<V> survey;
    survey.tx_ground_m = path.at_mast(GROUND);
    survey.rx_ground_m = path.at_receiver(GROUND);
    survey.ray.tx_m = survey.tx_ground_m + tx_height_m;
    survey.ray.rise_m = (survey.rx_ground_m - survey.tx_ground_m) + (rx_height_m - tx_height_m);
    survey.ray.bulge_m = square(path.length_m) * (0.5f / earth_radius_m);
    survey.tx_horizon_m = survey.rx_horizon_m = 0.0f;
    survey.obstacle_m = survey.tx_obstacle_m = survey.rx_obstacle_m = 0.0f;
    const int thinning = mean_only && path.stride > 1 ? clamp(path.steps / (path.stride * FEWEST_FOR_MEAN), 1, 4) : 1;
    average_terrain<fits_earth>(path, thinning * path.stride, survey);
    return survey;
}

// The least c/t at which something in a span comes closer to the ray than an edge below it.
template <class V, class Real>
CM_FN V under_edge_m(V edge_m, const Span<Real>& in) { return edge_m * sqrt(in.a.s * in.a_per_t); }

// Bullington's equivalent edge, as the height q for which v = q sqrt(2 / (wavelength length)).
// It is sqrt(max c/t max c/s) on a blocked path, and else max c/sqrt(t s), sought no lower than any carrier needs.
template <class Path, class V>
CM_STAGE V bullington_edge_m(const Path& path, const Survey<V>& survey, float longest_wavelength_m, Plane plane = GROUND) {
    using Real = typename Path::Real;
    using R = typename Batch<V>::R;
    const auto clear = !survey.blocked();
    const V edge_m = sqrt(survey.tx_horizon_m * survey.rx_horizon_m);
    if (!any(clear)) return edge_m;
    V closest_m = 1.01f * CLEAR_V * sqrt(0.5f * longest_wavelength_m * path.length_m);
    if (path.steps < 2) return select(clear, closest_m, edge_m);
    const Ray<V>& ray = survey.ray;
    const auto walk = [&](int low, int high) CM_INLINE {
        CM_COMPACT
        for (int j = low; j < high; j += Batch<V>::count) {
            const Batch<V> tops = path.batch(plane, j, 1, high - 1);
            const R all_ts = tops.at.t * tops.at.s;
            const Each<R> t(tops.at.t), ts(all_ts), per_root(1.0f / sqrt(all_ts));
            CM_ROLLED
            for (int i = 0, size = tops.size(); i < size; ++i)
                closest_m = max(mad(ray.bulge_m, V(ts[i]), tops.value[i] - mad(ray.rise_m, V(t[i]), ray.tx_m)) * per_root[i], closest_m);
        }
    };
    walk(path.steps - 1, path.steps);
    const auto least_m = [&](const Span<Real>& in) CM_INLINE { return select(clear, under_edge_m(closest_m, in), V(NEVER_M)); };
    search(path, plane, ray, least_m, walk);
    return select(clear, closest_m, edge_m);
}

// Lee's base height: over the plane that the last 500 m of ground lie in. Carried back over kilometres, a centimetre of
// that ground outweighs a low mast. So what a slope within `level_slope` can explain does not count.
template <class Path, class V>
CM_STAGE V height_over_slope_m(const Path& path, const Survey<V>& survey, float mast_m, float level_slope) {
    const V reach = min(500.0f / path.length_m, 1.0f);
    V rise_m = 0.0f, run = 0.0f, last_m = 0.0f;
    typename Path::Real last_s = 0.0f;
    for (int j = path.steps - 1; j >= 0 && any(reach > last_s); --j) {
        const auto s = path.place(j).s;
        const V z_m = sample_or_end(path, GROUND, j) - survey.rx_ground_m;
        const V weight = min(V(s), reach) - min(V(last_s), reach);
        rise_m = mad(z_m + last_m, weight, rise_m);
        run = mad(V(s + last_s), weight, run);
        last_s = s, last_m = z_m;
    }
    const V height_m = survey.ray.tx_m - survey.rx_ground_m - rise_m / run, gain_m = height_m - mast_m;
    const V doubt_m = path.length_m * (level_slope * max(1.0f - divided(mast_m, 30.0f), 0.0f));
    const V trusted = clamp(abs(gain_m) / max(doubt_m, 1e-9f) - 1.0f, 0.0f, 1.0f);
    return clamp(height_m - gain_m * (1.0f - trusted), max(min(doubt_m, mast_m), 0.1f * mast_m), 10.0f * mast_m);
}

}  // namespace CM_NAMESPACE

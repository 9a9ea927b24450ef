// How much of the first Fresnel zone is free over trees and buildings. covermap/physics/clearance.py says the same.
#pragma once

#include "buildings.h"
#include "foliage.h"

namespace CM_NAMESPACE {

constexpr float CLEAR_SHARE = 0.6f;

// For a path of one lane.
template <class V>
struct Clearance {
    V share = UNKNOWN_M;  // the least along the path; below 0 where something is above the ray
    V needed_m = 0.0f;    // the lowest receiver height that frees CLEAR_SHARE all along

    // With `sight_only`, `needed_m` means nothing, and of a share below 0 only the sign holds.
    template <class Path>
    CM_FN Clearance(const Path& path, float tx_height_m, V rx_height_m, float earth_radius_m, float wavelength_m, bool sight_only) {
        const V tx_ground_m = path.at_mast(GROUND), rx_ground_m = path.at_receiver(GROUND);
        const Ray<V> ray{tx_ground_m + tx_height_m, (rx_ground_m - tx_ground_m) + (rx_height_m - tx_height_m),
                         square(path.length_m) * (0.5f / earth_radius_m)};
        const V zone_m = sqrt(wavelength_m * path.length_m);  // the zone's radius is this times sqrt(t s)
        const auto under_ray_m = [&](Place<V> at) CM_INLINE { return ray.height_m(at) - ray.bulge_at_m(at); };
        const auto take = [&](V top_m, Place<V> at) CM_INLINE {
            const V free_m = under_ray_m(at) - top_m, radius_m = zone_m * sqrt(at.t * at.s);
            share = min(free_m / radius_m, share);
            // Raising the receiver turns the ray about the mast.
            needed_m = max(rx_height_m + (CLEAR_SHARE * radius_m - free_m) / at.t, needed_m);
        };
        const auto matters = [&](V highest_m, Place<V> a, Place<V> b) CM_INLINE {
            if (sight_only && share < 0.0f) return false;
            const V most = a.t > 0.5f ? a.t * a.s : b.t < 0.5f ? b.t * b.s : V(0.25f);
            const V widest_m = zone_m * sqrt(most), raised_m = needed_m - rx_height_m;
            const V radius_m = share > 0.0f ? widest_m : zone_m * sqrt(min(a.t * a.s, b.t * b.s));
            const V a_m = under_ray_m(a), b_m = under_ray_m(b);
            const V clearing_m = min(mad(raised_m, a.t, a_m), mad(raised_m, b.t, b_m)) - CLEAR_SHARE * widest_m;
            const V sharing_m = min(a_m, b_m) - share * radius_m;
            return highest_m + ray.slack_m(a, b) > (sight_only ? sharing_m : min(sharing_m, clearing_m));
        };
        // None of the planes need be the highest everywhere.
        CM_ROLLED
        for (int number = CROWNS; number >= GROUND; --number) {
            const Plane plane = Plane(number);
            if (sight_only && share < 0.0f) return;
            if (!path.has(plane) || (plane == GROUND && (path.has(CANOPY) || path.has(CLUTTER)))) continue;
            const V tx_top_m = max(path.at_mast(plane), tx_ground_m), rx_top_m = max(path.at_receiver(plane), rx_ground_m);
            needed_m = max(rx_top_m - rx_ground_m, needed_m);
            // The zone has no width at an antenna, so the trees in which it stands count as one gap away.
            const V inside_m = max(tx_top_m - tx_ground_m - tx_height_m, rx_top_m - rx_ground_m - rx_height_m);
            const V gap = treetop_gap(path.length_m);
            if (inside_m > BURIED_M) share = min(-inside_m / (zone_m * sqrt(gap * (1.0f - gap))), share);
            if (path.steps < 2) take(0.5f * (tx_top_m + rx_top_m), {0.5f, 0.5f});
            // A few samples first, which give the walk a value to skip against.
            for (int j = path.steps - 1; j > 0; j -= max(path.steps / 8, 8)) take(path.sample(plane, j), path.place(j));
            path.visit(plane, matters, [&](int low, int high) CM_INLINE {
                CM_COMPACT
                for (int j = low; j < high; ++j) take(path.sample(plane, j), path.place(j));
            });
        }
    }
};

// The treetop or roof that reaches furthest into the zone, as the height q for which v = q sqrt(2 / (wavelength length)).
// One that is above the ray counts as at least one gap from the antennas, so that a finer step does not raise it.
template <class Path, class V>
CM_STAGE V worst_top_m(const Path& path, const Survey<V>& survey, float tx_height_m, V rx_height_m, float wavelength_m) {
    using Real = typename Path::Real;
    const Ray<V>& ray = survey.ray;
    const V gap = treetop_gap(path.length_m), per_gap = 1.0f / sqrt(gap * (1.0f - gap));
    const V inside_m = max(path.at_mast(CLUTTER) - survey.tx_ground_m - tx_height_m,
                           path.at_receiver(CLUTTER) - survey.rx_ground_m - rx_height_m);
    V edge_m = select(inside_m > BURIED_M, inside_m * per_gap, 1.01f * CLEAR_V * sqrt(0.5f * wavelength_m * path.length_m));
    if (path.steps < 2) return edge_m;
    const auto walk = [&](int low, int high) CM_INLINE {
        for (int j = low; j <= high; ++j) {
            const Place<Real> at = path.place(j);
            const V above_m = path.sample(CLUTTER, j) - ray.height_m(at) + ray.bulge_at_m(at);
            edge_m = max(min(above_m * (1.0f / sqrt(at.t * at.s)), max(above_m, 0.0f) * per_gap), edge_m);
        }
    };
    const auto least_m = [&](const Span<Real>& in) CM_INLINE {
        return min(under_edge_m(edge_m, in), edge_m * sqrt(in.b.s * in.b_per_t));
    };
    walk(path.steps - 1, path.steps - 1);
    search(path, CLUTTER, ray, least_m, walk);
    return edge_m;
}

}  // namespace CM_NAMESPACE

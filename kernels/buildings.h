// Buildings that are known one by one, and the shadows that they cast. covermap/physics/buildings.py says the same.
#pragma once

#include "diffraction.h"

namespace CM_NAMESPACE {

constexpr float BURIED_M = 0.05f;  // an antenna further below the tops stands inside them

// How far above the ground a receiver's own height begins.
template <class Path, class V = typename Path::Lane>
CM_FN V pedestal_m(const Path& path, const Settings& settings) {
    if (settings.in_building != ON_ROOF || !path.has(BUILDINGS)) return 0.0f;
    return max(path.at_receiver(BUILDINGS) - path.at_receiver(GROUND), 0.0f);
}

// How far the buildings around a post are known, from its value in their plane: 1 at a building and well inside the
// edge of what is known, and 0 beyond that edge.
template <class V>
CM_FN V seen_share(V roof_m) { return min(divided(roof_m - 2.0f * NO_BUILDING_M, -NO_BUILDING_M), 1.0f); }

// Terminal clutter stands for buildings that are not known, so a receiver among known ones has a zone without it.
template <class Path, class V>
CM_FN V zone_among_buildings(const Path& path, const Settings& settings, V zone) {
    if (!settings.known_zone || !path.has(BUILDINGS)) return zone;
    return select(seen_share(path.at_receiver(BUILDINGS)) > 0.0f, V(float(settings.known_zone)), zone);
}

// 3GPP TR 38.901, table 7.4.1-1: what the urban macrocell loses out of sight, beyond free space.
template <class V>
CM_FN V street_db(V slant_m, V lower_m) {
    return max(19.08f * log10(slant_m) - 18.90778f - 0.6f * (clamp(lower_m, 1.5f, 22.5f) - 1.5f), 0.0f);
}

// What the buildings along a path say, whatever the frequency.
template <class V>
struct Buildings {
    V ground_edge_m = 0.0f, edge_m = 0.0f;  // as bullington_edge_m gives it: without them, and with them
    V ceiling_db = 0.0f;
    V indoors = 0.0f;  // 1 or 0

    CM_FN Buildings() {}

    template <class Path>
    CM_STAGE Buildings(const Path& path, const Survey<V>& survey, const Settings& settings, const Mast& mast, V rx_height_m) {
        const auto inside = path.at_receiver(BUILDINGS) - survey.rx_ground_m > rx_height_m + BURIED_M;
        indoors = settings.in_building == INDOORS ? select(inside, V(1.0f), V(0.0f)) : V(0.0f);
        ceiling_db = street_db(sqrt(square(path.length_m) + square(survey.ray.rise_m)), min(rx_height_m, mast.height_m));
        edge_m = ground_edge_m = bullington_edge_m(path, survey, mast.longest_wavelength_m);
        if (path.steps > 1) raise_edge(path, survey, outside_s(path));
    }

    // S: the loss whose square, with that of the terrain's, makes up the loss over both.
    CM_STAGE V shadow_db(const Carrier& carrier, V length_m) const {
        if (!any(edge_m > ground_edge_m)) return 0.0f;
        const V per_edge_m = sqrt(2.0f / (carrier.wavelength_m * length_m));
        const V both_db = bullington_db(edge_m * per_edge_m, length_m);
        const V terrain_db = bullington_db(ground_edge_m * per_edge_m, length_m);
        const V own_db = sqrt(max((both_db - terrain_db) * (both_db + terrain_db), 0.0f));
        return select(edge_m > ground_edge_m, min(own_db, ceiling_db), V(0.0f));
    }

  private:
    // Where the path is last in the open. The entry loss stands for all that follows.
    template <class Path>
    CM_FN V outside_s(const Path& path) const {
        V s = 0.0f;
        auto inside = indoors > 0.0f;
        for (int j = path.steps - 1; j > 0 && any(inside); --j) {
            s = select(inside, V(path.place(j).s), s);
            inside = inside && path.sample(BUILDINGS, j) > NO_BUILDING_M;
        }
        return s;
    }

    // Over the roofs before `end_s`, for a ray that ends there, level with the receiver.
    template <class Path>
    CM_FN void raise_edge(const Path& path, const Survey<V>& survey, V end_s) {
        using Real = typename Path::Real;
        const Ray<V> ray{survey.ray.tx_m, survey.ray.rise_m / (1.0f - end_s), survey.ray.bulge_m};
        V tx_horizon_m = survey.tx_horizon_m, rx_horizon_m = survey.rx_horizon_m, closest_m = ground_edge_m;
        const auto walk = [&](int low, int high) CM_INLINE {
            CM_ROLLED
            for (int j = high - 1; j >= low; --j) {
                const Place<Real> at = path.place(j);
                const V s = at.s - end_s, roof_m = select(s > 0.0f, path.sample(BUILDINGS, j), V(NO_BUILDING_M));
                const V above_m = mad(ray.bulge_m, V(at.t * at.s), roof_m - ray.height_m(at));
                if (!any(above_m > 0.0f || (tx_horizon_m <= 0.0f && roof_m > NO_BUILDING_M))) continue;
                const V per_s = 1.0f / max(s, 1e-9f);
                const Real per_t = 1.0f / at.t;
                tx_horizon_m = max(above_m * per_t, tx_horizon_m);
                rx_horizon_m = max(above_m * per_s, rx_horizon_m);
                if (any(tx_horizon_m <= 0.0f)) closest_m = max(above_m * sqrt(per_s * per_t), closest_m);
            }
        };
        const auto least_m = [&](const Span<Real>& in) CM_INLINE {
            const V under_horizons_m = min(tx_horizon_m, rx_horizon_m * max(in.b.s - end_s, 0.0f) * in.b_per_t);
            return select(end_s < in.a.s, select(tx_horizon_m > 0.0f, under_horizons_m, under_edge_m(closest_m, in)), V(NEVER_M));
        };
        walk(path.steps - 1, path.steps);
        search(path, BUILDINGS, ray, least_m, walk);
        edge_m = select(tx_horizon_m > 0.0f, sqrt(tx_horizon_m * rx_horizon_m), closest_m);
    }
};

// What is known of the buildings around one end of a path.
template <class V>
struct Foot {
    V seen = 0.0f;     // how far they take the place of the land cover's
    V off_roof = 1.0f;  // 0 for an antenna above one, where nothing on the ground is in its way

    CM_FN Foot() {}

    template <class Path>
    CM_STAGE Foot(const Path& path, End end, V antenna_m) {
        const V roof_m = end == MAST_END ? path.at_mast(BUILDINGS) : path.at_receiver(BUILDINGS);
        seen = seen_share(roof_m);
        off_roof = select(roof_m > NO_BUILDING_M && roof_m <= antenna_m + BURIED_M, V(0.0f), V(1.0f));
    }
};

}  // namespace CM_NAMESPACE

// From a walk to its pairs: the bodies that the CPU loop and the GPU kernels both call.
#pragma once

#include "antenna.h"
#include "clearance.h"
#include "families.h"
#include "pair_path.h"

namespace CM_NAMESPACE {

// A pair's numbers are its terms, then these.
enum PairValue { RX_ELEVATION_SLOPE = TERMS, ANTENNA_LOSS_DB, KNOWN, PAIR_VALUES };
enum ClearanceValue { FRESNEL_SHARE, NEEDED_HEIGHT_M, CLEARANCE_VALUES };

template <template <class> class Model, class V>
CM_FN void trace_walk(const PairJob& job, const Walk& walk, V* out) {
    const Settings& settings = job.settings;
    const PairPath<V> path(job, walk);
    const V zone = settings.class_zone[walk.clutter_class];
    const Link<PairPath<V>> link(typename Model<PairPath<V>>::Detail(), path, settings, path.mast,
                                 job.carriers + path.mast.first_carrier, zone, settings.class_offset_db[walk.clutter_class],
                                 walk.north * path.length_m, walk.height_m);
    const WalkPair* pairs = job.pairs + walk.first_pair;
    out += (long long)walk.first_pair * PAIR_VALUES;
    if (!link.survey.known()) {
        for (int i = 0; i < walk.pairs * PAIR_VALUES; ++i) out[i] = 0.0f;
        return;
    }
    const Model<PairPath<V>> model(link);
    const Direction<V> direction(walk.east, walk.north, link.elevation_slope());
    const Ray<V>& ray = link.survey.ray;
    for (int i = 0; i < walk.pairs; ++i, out += PAIR_VALUES) {
        if (i > 0 && pairs[i].carrier == pairs[i - 1].carrier)
            for (int term = 0; term < TERMS; ++term) out[term] = out[term - PAIR_VALUES];
        else
            list_terms(model, link, job.carriers[pairs[i].carrier], out);
        out[RX_ELEVATION_SLOPE] = (link.survey.rx_horizon_m - ray.rise_m - ray.bulge_m) / path.length_m;
        out[ANTENNA_LOSS_DB] = antenna_loss_db(job.sectors[pairs[i].sector], job.patterns, direction);
        out[KNOWN] = 1.0f;
    }
}

template <class V>
CM_FN void clear_walk(const PairJob& job, const Walk& walk, V* out) {
    const PairPath<V> path(job, walk);
    float wavelength_m = 0.0f;
    V share = 0.0f, needed_m = 0.0f;
    const V base_m = pedestal_m(path, job.settings);
    for (int i = walk.first_pair; i < walk.first_pair + walk.pairs; ++i) {
        if (const float own_m = job.carriers[job.pairs[i].carrier].wavelength_m; own_m != wavelength_m) {
            const Clearance<V> clearance(path, path.mast.height_m, walk.height_m + base_m, job.settings.earth_radius_m, own_m,
                                         job.sight_only);
            wavelength_m = own_m, share = clearance.share, needed_m = max(clearance.needed_m - base_m, 0.0f);
        }
        out[(long long)i * CLEARANCE_VALUES + FRESNEL_SHARE] = share;
        out[(long long)i * CLEARANCE_VALUES + NEEDED_HEIGHT_M] = needed_m;
    }
}

}  // namespace CM_NAMESPACE

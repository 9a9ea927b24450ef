// What every family of models is given, and what it returns.
//
// A family is a class template over the path. Its constructor takes a Link and does whatever all carriers share;
// terms(carrier) then gives one carrier's loss. Its `Detail` says how much of the survey it reads, and
// `bounded` whether bound.h knows its least loss.
#pragma once

#include "buildings.h"

namespace CM_NAMESPACE {

constexpr float SHORTEST_PATH_M = 1.0f;  // stands in for the distance to the cell under the mast

// Without the smooth earth that P.526 fits under the terrain, a walk has less to find and more to pass over.
// A Link that is not `finished` leaves with_horizons and find_buildings to its caller.
template <bool fits, bool finish = true>
struct SurveyDetail {
    static constexpr bool fits_earth = fits, finished = finish;
};

template <class Path>
struct Link {
    using V = typename Path::Lane;

    const Path& path;
    const Settings& settings;
    const Mast& mast;
    const Carrier* carriers;         // the mast's, for a family that walks only where one of them needs it
    V zone, offset_db, rx_height_m;  // by the receiver's clutter class; the height is above the ground, even on a roof
    V north_m;                       // of the receiver, from the mast
    Survey<V> survey;
    Buildings<V> buildings;

    // A receiver may have a height of its own. The settings then have the least at which a path ends in each zone.
    template <class Detail>
    CM_FN Link(Detail, const Path& path, const Settings& settings, const Mast& mast, const Carrier* carriers, V class_zone,
               V offset_db, V north_m, V own_height_m = 0.0f)
        : path(path), settings(settings), mast(mast), carriers(carriers),
          zone(zone_among_buildings(path, settings, class_zone)), offset_db(offset_db),
          rx_height_m(max(by_zone(settings.rx_height_m, zone), own_height_m) + pedestal_m(path, settings)), north_m(north_m),
          survey(begin_survey<Detail::fits_earth>(path, mast.height_m, rx_height_m, settings.earth_radius_m,
                                                  !Detail::fits_earth || mast.reciprocal)) {
        if constexpr (Detail::finished) survey = with_horizons<Detail::fits_earth>(path, survey), find_buildings();
    }

    CM_FN void find_buildings() {
        if (path.has(BUILDINGS)) buildings = Buildings<V>(path, survey, settings, mast, rx_height_m);
    }

    // Friis over the slant range, which is taken as no less than a wavelength.
    CM_FN V free_space_db(const Carrier& carrier) const {
        const V slant_m2 = max(square(path.length_m) + square(survey.ray.rise_m), square(carrier.wavelength_m));
        return mad(log10(slant_m2), V(10.0f), V(carrier.free_space_db - 60.0f));
    }

    // The tangent of the angle at which the ray leaves the mast: to the receiver, or else to the horizon.
    CM_FN V elevation_slope() const {
        return (survey.ray.rise_m - survey.ray.bulge_m + survey.tx_horizon_m) / path.length_m;
    }
};

template <class V>
struct Terms {
    V path_loss_db, free_space_db, model_db;
    V untuned_db, floor_db;  // the model with neither tuning nor floor, and the least that a tuning leaves of it
    V diffraction_db, excess_db;
    V foliage_db, foliage_depth_m, treetop_db;  // the last is what the route over the trees would add
    V tx_height_m;
    V clutter_db = 0.0f, hata_excess_db = 0.0f, exposure = 0.0f, built_up = 0.0f;  // C, X, w and B of clutter.h
    V scatter_db = 0.0f;                                                           // troposcatter beyond free space
    V shadow_db = 0.0f, building_db = 0.0f, entry_db = 0.0f;  // S of buildings.h, what it adds to the model, and the way in
    V flags;  // a sum of Flag values
};

template <class V, class Mask>
CM_FN V flag_where(Mask mask, Flag flag) { return select(mask, V(float(flag)), V(0.0f)); }

template <class V>
CM_FN V flag_outside(V value, const float* range, Flag flag) {
    return flag_where<V>(value < range[0] || value > range[1], flag);
}

}  // namespace CM_NAMESPACE

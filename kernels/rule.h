// The family of empirical models, and the rules that combine them with terrain and trees:
//
//   the default     L = that of clutter.h + clutter offset
//   a named model   L = max(model + weight max(0, Ld - Ld of level ground), free space + Ld) + F + clutter offset
//
// The shadow S of known buildings (buildings.h) takes the place of the default's C, or of a model's loss beyond free space.
//
// It is compiled twice. Rule holds every choice. DefaultRule holds the default's usual ones, and gives the same sooner.
#pragma once

#include "clearance.h"
#include "clutter.h"
#include "edges.h"
#include "foliage.h"
#include "laws.h"
#include "link.h"

namespace CM_NAMESPACE {

template <class Path, Family family>
struct BasicRule {
    using V = typename Path::Lane;
    using Detail = SurveyDetail<family != DEFAULT_RULE>;
    static constexpr bool full = family == RULE, bounded = !full;

    const Link<Path>& link;
    V edge_m, depth_m = 0.0f, own_depth_m = 0.0f, treetops_m = 0.0f, slope_height_m = 0.0f, by_class_db = 0.0f;
    SmoothEarth<V> fitted, level;
    Ends<V> ends;

    CM_FN explicit BasicRule(const Link<Path>& link) : BasicRule(link, link.mast.reciprocal ? Ends<V>(link) : Ends<V>()) {}

    CM_FN BasicRule(const Link<Path>& link, const Ends<V>& ends)
        : link(link), edge_m(link.buildings.ground_edge_m), ends(ends) {
        const Mast& mast = link.mast;
        const Survey<V>& survey = link.survey;
        if (!link.path.has(BUILDINGS)) edge_m = bullington_edge_m(link.path, survey, mast.longest_wavelength_m);
        if (is_default()) {
            fitted = {link.path, mast.height_m + survey.prominence_m(survey.tx_ground_m),
                      link.rx_height_m + survey.prominence_m(survey.rx_ground_m), survey.ray.bulge_m, false};
        } else {
            fitted = fitted_earth(link.path, survey, mast.height_m, link.rx_height_m);
            level = {link.path, mast.height_m, link.rx_height_m, survey.ray.bulge_m};
        }
        if (!is_default() && mast.needs_slope)
            slope_height_m = height_over_slope_m(link.path, link.survey, mast.height_m, link.settings.level_slope);
        if (link.settings.foliage == NO_FOLIAGE || !link.path.has(CANOPY)) return;
        const Trees<V> trees = find_trees(link.path, link.survey, is_default());
        depth_m = trees.depth_m, own_depth_m = trees.own_depth_m;
        if (!any(depth_m > 0.0f)) return;
        treetops_m = treetop_edge_m(link.path, link.survey, trees, is_default(), edge_m, mast.longest_wavelength_m);
        if constexpr (full)
            if (link.settings.foliage == BY_CLASS && link.path.has(FOLIAGE))
                by_class_db = foliage_by_class_db(link.path, link.survey);
    }

    CM_FN Terms<V> terms(const Carrier& carrier) const {
        const Settings& settings = link.settings;
        const bool reciprocal = is_default();
        const V length_m = link.path.length_m, distance_km = 1e-3f * length_m, log_distance = log10(distance_km);
        Terms<V> out;
        out.floor_db = out.free_space_db = link.free_space_db(carrier);
        out.tx_height_m = tx_height_m(carrier);
        const LawInput<V> input{distance_km, log_distance, out.tx_height_m, link.rx_height_m, link.zone};
        V formula_db = reciprocal ? log_linear_db(carrier, input) : law_db(carrier, input);

        const V per_edge_m = sqrt(2.0f / (carrier.wavelength_m * length_m));
        const V terrain_db = bullington_db(edge_m * per_edge_m, length_m);
        out.diffraction_db = out.excess_db = 0.0f;
        if (full && settings.diffraction > DELTA_BULLINGTON) {
            // The terrain, then level ground: a loop, so that the methods are compiled once.
            CM_ROLLED
            for (int on_level = 0; on_level < 2; ++on_level) {
                const V loss_db = method_db(carrier, per_edge_m, on_level);
                if (on_level) out.excess_db = max(out.diffraction_db - loss_db, 0.0f);
                else out.diffraction_db = loss_db;
                if (reciprocal || !any(loss_db > 0.0f)) break;
            }
        } else if (settings.diffraction != NO_DIFFRACTION && reciprocal) {
            // Delta-Bullington's sum can fall as a ridge grows. The greater of its two losses cannot.
            out.diffraction_db = terrain_db;
            const V sphere_db = fitted.spherical_db(carrier, ends.sea);
            if (any(sphere_db > terrain_db)) {
                // The sphere counts in full only where the terrain comes as near to the ray as level ground would.
                const SmoothEarth<V> own(link.path, link.mast.height_m, link.rx_height_m, link.survey.ray.bulge_m);
                const V level_db = bullington_db(own.edge_m * per_edge_m, length_m);
                const V nearness = min((terrain_db + 0.1f) / (level_db + 0.1f), 1.0f);
                out.diffraction_db = max(square(nearness) * sphere_db, terrain_db);
            }
        } else if (settings.diffraction != NO_DIFFRACTION) {
            const float sea = settings.sea_fraction;
            out.diffraction_db = terrain_db + delta_db(fitted, carrier, sea, per_edge_m);
            if (any(out.diffraction_db > 0.0f)) {
                const V level_db = max(bullington_db(level.edge_m * per_edge_m, length_m), level.spherical_db(carrier, sea));
                out.excess_db = max(out.diffraction_db - level_db, 0.0f);
            }
        }
        if (reciprocal) {
            out.scatter_db = scatter_db(link, carrier);
            out.diffraction_db = min(out.diffraction_db, out.scatter_db);
        }

        const auto wooded = depth_m > 0.0f;
        out.foliage_depth_m = depth_m;
        out.foliage_db = out.treetop_db = 0.0f;
        if (any(wooded)) {
            // The wave also goes over the trees (ITU-R P.833), so they cost no more than that route does.
            const V over_db = max(bullington_db(treetops_m * per_edge_m, length_m) - terrain_db, 0.0f);
            V through_db, most_db = out.treetop_db = select(wooded, over_db, V(0.0f));
            // Where squares add, this much foliage raises Ld to the loss of that route.
            if (reciprocal) most_db = sqrt(most_db * mad(out.diffraction_db, V(2.0f), most_db));
            if (settings.foliage == SATURATING) {
                through_db = saturating_foliage_db(carrier.foliage, depth_m);
                // The law was measured for a terminal in woodland, with that route already in it.
                if (any(own_depth_m > 0.0f)) most_db = max(saturating_foliage_db(carrier.foliage, own_depth_m), most_db);
            } else {
                const bool by_class = full && settings.foliage == BY_CLASS;
                through_db = by_class ? by_class_db : power_law_foliage_db(carrier.foliage, depth_m);
            }
            out.foliage_db = min(through_db, most_db);
        }
        if constexpr (full) {
            if (carrier.law == OVER_TOPS && settings.diffraction != NO_DIFFRACTION && link.path.has(CLUTTER)) {
                // A dish loses no less than to a knife edge at the worst treetop or roof.
                const V top_m = worst_top_m(link.path, link.survey, link.mast.height_m, link.rx_height_m, carrier.wavelength_m);
                out.foliage_db = max(knife_edge_db(top_m * per_edge_m) - out.diffraction_db, out.foliage_db);
            }
        }
        const bool has_buildings = link.path.has(BUILDINGS);
        if (has_buildings && full && carrier.law == OVER_TOPS) {
            // Nor does a dish gather what a street reflects.
            const V roofs_db = knife_edge_db(link.buildings.edge_m * per_edge_m) - max(out.diffraction_db, terrain_db);
            out.foliage_db = max(roofs_db, out.foliage_db);
        } else if (has_buildings) {
            out.shadow_db = link.buildings.shadow_db(carrier, length_m);
        }

        if (reciprocal) {
            out.hata_excess_db = max(formula_db - out.free_space_db, 0.0f);
            out.exposure = ends.exposure(out.diffraction_db), out.built_up = ends.built_up;
            const V ground_db = ground_loss_db(settings, formula_db, out.free_space_db);
            const V whole_db = clutter_loss_db(settings, ground_db, out.exposure, out.built_up);
            const V others_db2 = square(out.diffraction_db) + square(out.foliage_db);
            out.clutter_db = faded_clutter_db(settings, carrier, whole_db, others_db2, out.scatter_db);
            out.building_db = max(out.shadow_db - out.clutter_db, 0.0f);
            const V joint_db = joint_loss_db(out.clutter_db + out.building_db, out.diffraction_db, out.foliage_db);
            const V tuning_db = default_tuning_db(settings, log_distance, joint_db);
            out.untuned_db = out.free_space_db + out.clutter_db + out.building_db;
            out.model_db = out.untuned_db + tuning_db;
            out.path_loss_db = out.free_space_db + joint_db + tuning_db + link.offset_db;
        } else {
            const V tuning_db = mad(log_distance, V(settings.slope_db), V(settings.intercept_db));
            if (has_buildings) {
                // A model that holds no clutter keeps its loss over the ground, which is not in the way of a roof.
                const Foot<V> foot(link.path, RECEIVER_END, link.survey.rx_ground_m + link.rx_height_m);
                const V unseen = carrier.holds_clutter ? 1.0f - foot.seen : foot.off_roof;
                const V own_db = unseen * max(formula_db - out.free_space_db, 0.0f);
                out.building_db = max(out.shadow_db - own_db, 0.0f);
                formula_db = out.free_space_db + own_db + out.building_db;
            }
            out.untuned_db = formula_db;
            out.model_db = max(formula_db + tuning_db, out.floor_db);
            out.path_loss_db = max(mad(out.excess_db, V(settings.diffraction_weight), out.model_db),
                                   out.free_space_db + out.diffraction_db) + out.foliage_db + link.offset_db;
        }
        out.flags = float(carrier.flags & ~FOLIAGE_FREQUENCY_FLAG) +
                    select(wooded, V(float(carrier.flags & FOLIAGE_FREQUENCY_FLAG)), V(0.0f)) +
                    flag_outside(distance_km, carrier.distance_km, DISTANCE_FLAG) +
                    flag_outside(out.tx_height_m, carrier.height_m, MAST_HEIGHT_FLAG) +
                    flag_where<V>(depth_m > carrier.foliage_depth_m, FOLIAGE_DEPTH_FLAG);
        if (full && settings.diffraction == ITU_TERRAIN)
            out.flags += flag_where<V>(out.diffraction_db > DEEPEST_ITU_TERRAIN_DB, PATH_FLAG);
        return out;
    }

  private:
    CM_FN bool is_default() const { return !full || link.mast.reciprocal; }

    // Ld by a method other than delta-Bullington, over the terrain or over level ground.
    CM_FN V method_db(const Carrier& carrier, V per_edge_m, bool on_level) const {
        const int method = link.settings.diffraction;
        const V v = (on_level ? level.edge_m : edge_m) * per_edge_m;
        if (method == BULLINGTON) return bullington_db(v, link.path.length_m);
        if (method == CLASSIC_BULLINGTON) return knife_edge_db(v);
        Ray<V> ray = link.survey.ray;
        if (on_level) ray.tx_m = link.mast.height_m, ray.rise_m = link.rx_height_m - link.mast.height_m;
        return Skyline<Path>{link.path, ray, on_level, carrier.wavelength_m, per_edge_m}.loss_db(method);
    }

    CM_FN V tx_height_m(const Carrier& carrier) const {
        const float mast_m = link.mast.height_m;
        if (is_default()) return max(max(fitted.h1_m, fitted.h2_m), 1.0f);
        if (carrier.height_rule == EFFECTIVE_HEIGHT)
            return clamp(link.survey.ray.tx_m - link.survey.okumura_ground_m, mast_m, max(mast_m, 200.0f));
        if (carrier.height_rule == SLOPE_HEIGHT) return select(link.survey.blocked(), V(mast_m), slope_height_m);
        return mast_m;
    }
};

template <class Path> using Rule = BasicRule<Path, RULE>;
template <class Path> using DefaultRule = BasicRule<Path, DEFAULT_RULE>;

}  // namespace CM_NAMESPACE

// A map of the strongest signal, or of the strongest two, need not finish a path that cannot be among them. The first
// look at a path gives the default rule a least loss, as more terrain and more trees never lower its loss.
#pragma once

#include "rule.h"

namespace CM_NAMESPACE {

constexpr float BOUND_MARGIN_DB = 0.05f;  // more than any rounding

// The lanes whose loss may be within spare_db(s) for a sector s of the mast. The link's horizons may be too low.
template <class Path, class V, class Spare>
CM_FN auto may_lose_less(const Link<Path>& link, const Ends<V>& ends, Spare spare_db) {
    const Settings& settings = link.settings;
    const Survey<V>& survey = link.survey;
    const V length_m = link.path.length_m, distance_km = 1e-3f * length_m, log_distance = log10(distance_km);
    const V tx_m = link.mast.height_m + survey.prominence_m(survey.tx_ground_m);
    const V higher_m = max(max(link.rx_height_m + survey.prominence_m(survey.rx_ground_m), tx_m), 1.0f);
    const LawInput<V> input{distance_km, log_distance, higher_m, link.rx_height_m, link.zone};
    V most_db = -UNKNOWN_M;  // that any sector has to spare
    for (int c = 0; c < link.mast.carriers; ++c) {
        const Carrier& carrier = link.carriers[c];
        const V v = sqrt(2.0f * survey.tx_horizon_m * survey.rx_horizon_m / (carrier.wavelength_m * length_m));
        const V ridge_db = settings.diffraction == NO_DIFFRACTION ? V(0.0f) : bullington_db(v, length_m);
        const V scattered_db = scatter_db(link, carrier);
        const V diffraction_db = select(survey.blocked(), min(ridge_db, scattered_db), V(0.0f));
        const V free_space_db = link.free_space_db(carrier);
        const V ground_db = ground_loss_db(settings, log_linear_db(carrier, input), free_space_db);
        // A tuning can make the ground a gain, of which no path has more than all.
        const V exposure = select(ground_db < 0.0f, V(1.0f), ends.exposure(diffraction_db));
        const V whole_db = clutter_loss_db(settings, ground_db, exposure, ends.built_up);
        const V clutter_db = faded_clutter_db(settings, carrier, whole_db, square(diffraction_db), scattered_db);
        const V joint_db = joint_loss_db(clutter_db, diffraction_db, V(0.0f));
        const V least_db = free_space_db + joint_db + default_tuning_db(settings, log_distance, joint_db) + link.offset_db;
        for (int s = carrier.first_sector; s < carrier.first_sector + carrier.sectors; ++s)
            most_db = max(spare_db(s) - least_db, most_db);
    }
    return most_db >= -BOUND_MARGIN_DB;
}

// Whether the lanes' paths may cross unknown terrain, which the pyramid can deny without a walk.
template <class Path, class V = typename Path::Lane>
CM_STAGE bool may_be_unknown(const Path& path, const Survey<V>& survey) {
    using Real = typename Path::Real;
    bool unknown = any(!survey.known());
    if (path.stride == 1) return unknown;
    const auto walk = [&](int low, int high) CM_INLINE {
        CM_COMPACT
        for (int j = low; j <= high; ++j) unknown = unknown || any(path.sample(GROUND, j) >= KNOWN_BELOW_M);
    };
    path.visit(GROUND, [](V highest_m, Place<Real>, Place<Real>) CM_INLINE { return highest_m >= KNOWN_BELOW_M; }, walk);
    return unknown;
}

// Whether only the strongest signals are kept, and no sums. Then the order of the masts changes nothing either.
CM_FN bool only_strongest(const Cells& cells) { return !cells.overlap && !cells.channels; }

// Like `gather`, but one load where the lanes follow one another.
template <class V>
CM_FN V gather_run(const float* first, V at) {
    return any(abs(at - Lanes<V>::index()) > 0.0f) ? gather(first, at) : Entries<V>(Lanes<V>::index())(first);
}

// The signals that the lanes' cells hold so far. The cells lie `at` from `cell`, in the planes of each group.
template <class V>
class Standings {
  public:
    CM_FN Standings(const Job& job, long long cell, V at, bool skips)
        : job(job), cell(cell), at(at), counts_all(!only_strongest(job.cells) || !skips) {}

    // A weaker signal of that sector changes nothing.
    CM_FN V useful_dbm(const Sector& sector) {
        if (counts_all || sector.group == group) return least_dbm;
        const Cells& cells = job.cells;
        const long long first = (long long)(group = sector.group) * cells.rows * cells.cols + cell;
        least_dbm = max(gather_run(cells.signal_dbm + first, at), -UNKNOWN_M);
        if (cells.second_dbm) least_dbm = min(max(gather_run(cells.second_dbm + first, at), cells.second_from_dbm), least_dbm);
        return least_dbm;
    }

    // Whether every cell has a signal that the mast would have to beat.
    CM_FN bool are_set(const Mast& mast) {
        return !any(useful_dbm(job.sectors[job.carriers[mast.first_carrier].first_sector]) <= -UNKNOWN_M);
    }

    // The lanes in which a sector of the mast may change them, if its antenna loses at least least_loss_db(sector).
    template <class Path, class LeastLoss>
    CM_FN auto may_change(const Link<Path>& link, const Ends<V>& ends, LeastLoss least_loss_db) {
        return may_lose_less(link, ends, [&](int s) CM_INLINE {
            return job.sectors[s].level_dbm - least_loss_db(job.sectors[s]) - useful_dbm(job.sectors[s]);
        });
    }

  private:
    const Job& job;
    long long cell;
    V at, least_dbm = -UNKNOWN_M;
    bool counts_all;
    int group = -1;  // that of `least_dbm`
};

}  // namespace CM_NAMESPACE

// Loss in trees, from the length of the ray that lies inside the canopy.
#pragma once

#include "survey.h"

namespace CM_NAMESPACE {

// The ray grazes its horizons. Without this allowance, rounding would put it inside bare ground there.
constexpr float GRAZING_M = 0.01f;
// The nearest trees stand this far from a receiver, whatever the step: ITU-R P.2108's width of a street.
constexpr float TREETOP_GAP_M = 27.0f;

// What the ray meets of the canopy.
template <class V>
struct Trees {
    V depth_m;
    V own_depth_m;                 // the part of it in the receiver's own wood: up to where the ray first leaves
    V tx_horizon_m, rx_horizon_m;  // as in Survey, over the treetops
};

template <class V>
CM_FN V treetop_gap(V length_m) { return min(TREETOP_GAP_M / length_m, 0.5f); }

// On a blocked path the ray follows the two horizon rays, which meet at Bullington's edge. The depth sums
// weighed(j, share) over the metres from each sample j to the next, of which that share is inside the canopy.
// With `both_ends`, the mast has a wood of its own and a gap to its nearest trees, as the receiver has.
template <class Path, class V, class Weighed>
CM_FN Trees<V> along_canopy(const Path& path, const Survey<V>& survey, bool both_ends, Weighed weighed) {
    using Real = typename Path::Real;
    const Ray<V>& ray = survey.ray;
    using R = typename Batch<V>::R;
    constexpr int COUNT = Batch<V>::count;
    const auto bend_m = [&](V t, V s) CM_INLINE { return min(survey.tx_horizon_m * t, survey.rx_horizon_m * s); };
    const auto straight_m = [&](V t, V ts) CM_INLINE { return mad(-ray.bulge_m, ts, mad(ray.rise_m, t, ray.tx_m)); };
    const auto under_m = [&](int j) CM_INLINE {
        const Place<Real> at = path.place(j);
        return sample_or_end(path, CANOPY, j) - GRAZING_M - (straight_m(at.t, at.t * at.s) + bend_m(at.t, at.s));
    };
    constexpr float ENDLESS = 1e30f;
    const V per_gap = 1.0f / treetop_gap(path.length_m), per_tx_gap = both_ends ? per_gap : V(ENDLESS);
    const V at_receiver_m = under_m(path.steps), at_mast_m = under_m(0);
    const bool mast_in_wood = both_ends && any(at_mast_m > 0.0f);
    V inside = 0.0f, before_last_wood = 0.0f, own = select(at_receiver_m > 0.0f, V(ENDLESS), V(0.0f));
    V tx_horizon_m = survey.tx_horizon_m, rx_horizon_m = survey.rx_horizon_m;
    // The ray enters and leaves between samples, so that the depth does not come in whole steps.
    const auto add = [&](int j, V a_m, V b_m, V stretch) CM_INLINE {
        const V share = (max(a_m, 0.0f) + max(b_m, 0.0f)) / max(abs(a_m) + abs(b_m), 1e-9f);
        inside = mad(weighed(j, share), stretch, inside);
    };
    const auto add_with_woods = [&](int j, V a_m, V b_m, V stretch) CM_INLINE {
        before_last_wood = select(b_m > 0.0f, before_last_wood, inside);
        add(j, a_m, b_m, stretch);
        own = select(a_m > 0.0f, own, min(inside, own));
    };
    // Only a treetop above the bent ray can raise a horizon, so this needs no walk of its own.
    const auto raise = [&](V a_m, V bent_m, V per_t, V per_s) CM_INLINE {
        const V above_m = select(a_m > 0.0f, a_m + GRAZING_M + bent_m, V(0.0f));
        tx_horizon_m = max(above_m * min(per_t, per_tx_gap), tx_horizon_m);
        rx_horizon_m = max(above_m * min(per_s, per_gap), rx_horizon_m);
    };
    int reached = path.steps - 1;  // the last sample so far, which is `after_m` under the treetops
    V after_m = reached > 0 ? under_m(reached) : at_mast_m;
    const Place<Real> last = path.place(reached);
    add_with_woods(reached, after_m, at_receiver_m, last.s - path.place(path.steps).s);
    if (reached > 0) raise(after_m, bend_m(last.t, last.s), 1.0f / last.t, 1.0f / last.s);
    const auto walk = [&](int low, int high) CM_INLINE {
        if (high != reached) after_m = under_m(high);
        reached = low;
        CM_COMPACT
        for (int j = high - 1; j >= low; j -= COUNT) {
            Batch<V> trees = path.batch(CANOPY, j, -1, low);
            const int size = trees.size();
            const R all_ts = trees.at.t * trees.at.s;
            const Each<R> t(trees.at.t), s(trees.at.s), ts(all_ts);
            V deepest_m = after_m, bent_m[COUNT];
            CM_ROLLED
            for (int i = 0; i < size; ++i) {
                bent_m[i] = bend_m(t[i], s[i]);
                trees.value[i] = trees.value[i] - GRAZING_M - (straight_m(t[i], ts[i]) + bent_m[i]);
                deepest_m = max(trees.value[i], deepest_m);
            }
            if (any(deepest_m > 0.0f)) {
                const Each<R> stretch(trees.at.s - path.places(max(float(j + 1) - Lanes<R>::index(), float(low))).s);
                const auto add_all = [&](auto add_one) CM_INLINE {
                    V b_m = after_m;
                    CM_ROLLED
                    for (int i = 0; i < size; b_m = trees.value[i++]) add_one(max(j - i, low), trees.value[i], b_m, stretch[i]);
                };
                if (COUNT == 1 || mast_in_wood || any(own == ENDLESS)) add_all(add_with_woods);
                else add_all(add);
                const R per_ts = 1.0f / all_ts;
                const Each<R> per_t(per_ts * trees.at.s), per_s(per_ts * trees.at.t);
                CM_ROLLED
                for (int i = 0; i < size; ++i) raise(trees.value[i], bent_m[i], per_t[i], per_s[i]);
            }
            after_m = trees.value[size - 1];
        }
    };
    search(path, CANOPY, ray, [&](const Span<Real>& in) CM_INLINE { return survey.under_horizons_m(in); }, walk);
    if (path.steps > 1) add_with_woods(0, at_mast_m, reached == 1 ? after_m : under_m(1), path.place(0).s - path.place(1).s);
    if (both_ends) own += select(at_mast_m > 0.0f, inside - before_last_wood, V(0.0f));
    return {inside * path.length_m, min(inside, own) * path.length_m, tx_horizon_m, rx_horizon_m};
}

template <class Path, class V>
CM_STAGE Trees<V> find_trees(const Path& path, const Survey<V>& survey, bool both_ends) {
    return along_canopy(path, survey, both_ends, [](int, V share) CM_INLINE { return share; });
}

// The loss at each class's own rate. At the rim of a wood, the trees are those of the end with the higher rate.
template <class Path, class V>
CM_STAGE V foliage_by_class_db(const Path& path, const Survey<V>& survey) {
    return along_canopy(path, survey, false, [&](int j, V share) CM_INLINE {
        return share * max(sample_or_end(path, FOLIAGE, j), sample_or_end(path, FOLIAGE, j + 1));
    }).depth_m;
}

// Bullington's edge for the route over the treetops, where the ray meets trees. `edge_m` is that of the terrain.
template <class Path, class V>
CM_STAGE V treetop_edge_m(const Path& path, Survey<V> survey, const Trees<V>& trees, bool both_ends, V edge_m,
                       float longest_wavelength_m) {
    const V gap = treetop_gap(path.length_m);
    survey.tx_horizon_m = trees.tx_horizon_m, survey.rx_horizon_m = trees.rx_horizon_m;
    CM_ROLLED
    for (int end = both_ends ? MAST_END : RECEIVER_END; end <= RECEIVER_END; ++end) {
        const Place<V> at = end == MAST_END ? Place<V>{gap, 1.0f - gap} : Place<V>{1.0f - gap, gap};
        const V nearest_m = path.between(CANOPY, at.s) - survey.ray.height_m(at) + survey.ray.bulge_at_m(at);
        const V nearest_per_ts_m = nearest_m / (at.t * at.s);
        survey.tx_horizon_m = max(nearest_per_ts_m * at.s, survey.tx_horizon_m);
        survey.rx_horizon_m = max(nearest_per_ts_m * at.t, survey.rx_horizon_m);
        edge_m = max(nearest_per_ts_m * sqrt(at.t * at.s), edge_m);
    }
    // The other lanes count as blocked, which spares them the search below the ray.
    survey.tx_horizon_m = select(trees.depth_m > 0.0f, survey.tx_horizon_m, V(1.0f));
    return max(bullington_edge_m(path, survey, longest_wavelength_m, CANOPY), edge_m);
}

// ITU-R P.833, one terminal in woodland: Am (1 - exp(-depth gamma / Am)), with p = Am, gamma.
template <class V>
CM_FN V saturating_foliage_db(const float* p, V depth_m) {
    return p[0] * (1.0f - exp(depth_m * (-p[1] / p[0])));
}

// p0 depth^p1, or p2 depth up to p3 metres.
template <class V>
CM_FN V power_law_foliage_db(const float* p, V depth_m) {
    return select(depth_m <= p[3], p[2] * depth_m, p[0] * pow(depth_m, p[1]));
}

}  // namespace CM_NAMESPACE

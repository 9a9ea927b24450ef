// Delta-Bullington diffraction (ITU-R P.526, section 4.5; 30 MHz to 6 GHz in P.1812).
#pragma once

#include "survey.h"

namespace CM_NAMESPACE {

// ITU-R P.526's approximation J(v) for one knife edge.
template <class V>
CM_FN V knife_edge_db(V v) {
    const V x = max(v, CLEAR_V) - 0.1f;
    return select(v > CLEAR_V, 6.9f + 20.0f * log10(sqrt(mad(x, x, V(1.0f))) + x), 0.0f);
}

// Bullington's edge with ITU-R P.526's empirical correction.
template <class V>
CM_FN V bullington_db(V v, V length_m) {
    if (!any(v > CLEAR_V)) return 0.0f;
    const V edge_db = knife_edge_db(v);
    return mad(1.0f - exp(edge_db * (-1.0f / 6.0f)), mad(length_m, V(2e-5f), V(10.0f)), edge_db);
}

// Two antennas over a smooth earth: all that does not depend on the frequency.
template <class V>
struct SmoothEarth {
    V h1_m = 0.0f, h2_m = 0.0f, length_m = 0.0f;
    V edge_m = 0.0f;         // Bullington's, from the path's own sample places
    V clearance = 0.0f;      // hse / hreq times the square root of the wavelength; 0 beyond the horizon
    V log_radius = 0.0f;     // log2 of the radius in km for the first term: the earth's, or one that just hides the receiver
    V per_cube_root = 0.0f;  // that radius to the power -1/3

    CM_FN SmoothEarth() {}

    // The spherical loss alone needs no edge.
    template <class Path>
    CM_STAGE SmoothEarth(const Path& path, V h1_m, V h2_m, V bulge_m, bool with_edge = true)
        : h1_m(h1_m), h2_m(h2_m), length_m(path.length_m) {
        const V grazing_m = square(sqrt(h1_m) + sqrt(h2_m)), seen_m = min(bulge_m, grazing_m);
        const Place<V> tightest = reflection_place(seen_m);
        clearance = max(-above_m(tightest, seen_m), 0.0f) / (0.552007f * sqrt(tightest.t * tightest.s * length_m));
        log_radius = log2(5e-4f * square(length_m) / max(bulge_m, grazing_m));
        per_cube_root = exp2(log_radius * (-1.0f / 3.0f));
        edge_m = -1e9f;
        if (path.steps < 2 || !with_edge) return;
        // Each of Bullington's maxima has one peak on a smooth earth, so only the samples around that peak count.
        Place<V> a, b;
        path.around(tightest.s, a, b);
        edge_m = max(above_m(a, bulge_m) / sqrt(a.t * a.s), above_m(b, bulge_m) / sqrt(b.t * b.s));
        const auto beyond = bulge_m > grazing_m;
        if (!any(beyond)) return;
        path.around(1.0f - sqrt(h1_m / max(bulge_m, grazing_m)), a, b);
        const V tx_horizon_m = max(above_m(a, bulge_m) / a.t, above_m(b, bulge_m) / b.t);
        path.around(sqrt(h2_m / max(bulge_m, grazing_m)), a, b);
        const V rx_horizon_m = max(above_m(a, bulge_m) / a.s, above_m(b, bulge_m) / b.s);
        edge_m = select(beyond && tx_horizon_m > 0.0f, sqrt(max(tx_horizon_m * rx_horizon_m, 0.0f)), edge_m);
    }

    // The spherical-earth loss Lsph.
    CM_FN V spherical_db(const Carrier& carrier, V sea_fraction) const {
        const V share = max(1.0f - clearance * (1.0f / sqrt(carrier.wavelength_m)), 0.0f);
        if (!any(share > 0.0f)) return 0.0f;
        V loss_db = first_term_db(carrier, carrier.admittance[0]);
        if (any(sea_fraction > 0.0f)) loss_db += sea_fraction * (first_term_db(carrier, carrier.admittance[1]) - loss_db);
        return share * max(loss_db, 0.0f);
    }

  private:
    CM_FN V above_m(Place<V> at, V bulge_m) const { return bulge_m * at.t * at.s - mad(h1_m, at.s, h2_m * at.t); }

    // The root of P.526's cubic. Newton's method from the lower antenna keeps the digits that its acos would lose.
    CM_FN Place<V> reflection_place(V bulge_m) const {
        const V low_m = min(h1_m, h2_m), p = bulge_m - h1_m - h2_m;
        V x = min(2.0f * low_m / (sqrt(mad(p, p, 8.0f * bulge_m * low_m)) - p), 0.5f);
        for (int i = 0; i < 3; ++i) {
            const V bx = bulge_m * x;
            x -= mad(x, mad(bx, mad(x, V(2.0f), V(-3.0f)), p), low_m) / mad(6.0f * bx, x - 1.0f, p);
        }
        return {select(h1_m < h2_m, x, 1.0f - x), select(h1_m < h2_m, 1.0f - x, x)};
    }

    // The first term of the residue series, Lft.
    CM_STAGE V first_term_db(const Carrier& carrier, float admittance) const {
        const V k2 = square(admittance * per_cube_root);
        const V beta = mad(k2, mad(k2, V(0.67f), V(1.6f)), V(1.0f)) / mad(k2, mad(k2, V(1.53f), V(4.5f)), V(1.0f));
        const V scale = beta * carrier.cube_root_ghz * per_cube_root;
        const V x = 21.88e-3f * scale * per_cube_root * length_m, log_x = log10(x);
        const V distance_db =
            select(x >= 1.6f, 11.0f + 10.0f * log_x - 17.6f * x, -20.0f * log_x - 5.6488f * exp10(1.425f * log_x));
        const V per_m = 0.9575f * scale * beta * carrier.cube_root_ghz;
        const V least_db = (2.0f + 20.0f * log10(admittance)) - 2.00686664f * log_radius;
        return -distance_db - max(height_gain_db(per_m * h1_m), least_db) - max(height_gain_db(per_m * h2_m), least_db);
    }

    static CM_FN V height_gain_db(V b) {
        const auto high = b > 2.0f;
        const V x = select(high, b - 1.1f, mad(0.1f * b, b * b, b)), log_x = log10(x);
        return select(high, 17.6f * sqrt(x) - 5.0f * log_x - 8.0f, 20.0f * log_x);
    }
};

// The antennas over the smooth surface that P.526 fits under the terrain.
template <class Path, class V>
CM_FN SmoothEarth<V> fitted_earth(const Path& path, const Survey<V>& survey, float tx_height_m, V rx_height_m) {
    const V lowered = survey.obstacle_m / max(survey.tx_obstacle_m + survey.rx_obstacle_m, 1e-20f);
    const V tx_below_m = survey.tx_ground_m - survey.smooth_tx_m + lowered * survey.tx_obstacle_m;
    const V rx_below_m = survey.rx_ground_m - survey.smooth_rx_m + lowered * survey.rx_obstacle_m;
    return {path, tx_height_m + max(tx_below_m, 0.0f), rx_height_m + max(rx_below_m, 0.0f), survey.ray.bulge_m};
}

// What the spherical earth costs beyond its Bullington edge: the delta. `per_edge_m` turns an edge's height into v.
template <class V, class Share>
CM_FN V delta_db(const SmoothEarth<V>& earth, const Carrier& carrier, Share sea_fraction, V per_edge_m) {
    const V spherical_db = earth.spherical_db(carrier, sea_fraction);
    if (!any(spherical_db > 0.0f)) return 0.0f;
    return max(spherical_db - bullington_db(earth.edge_m * per_edge_m, earth.length_m), 0.0f);
}

}  // namespace CM_NAMESPACE

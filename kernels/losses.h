// A map from path losses that were kept, for other antennas and powers. It has the bits of a map that walks the paths.
#pragma once

#include "cell.h"

namespace CM_NAMESPACE {

// What the walk of one mast found over a window of the scene. covermap/backends/structs.py reads the fields from here.
struct PathLosses {
    int row, col, rows, cols;
    const float* elevation_slope;
    const float* loss_db;        // [carrier][row][col]; UNKNOWN_M where the terrain is
    const unsigned char* flags;  // likewise
};

constexpr int BOTH_AXES = -1;

// Whether a sector of the carrier would change any cell, if its antenna had its peak toward them all.
template <class V>
CM_FN bool may_count(const Job& job, const Carrier& carrier, V loss_db, Standings<V>& standings) {
    CM_ROLLED
    for (int s = carrier.first_sector; s < carrier.first_sector + carrier.sectors; ++s)
        if (any(job.sectors[s].level_dbm + BOUND_MARGIN_DB - loss_db >= standings.useful_dbm(job.sectors[s]))) return true;
    return !only_strongest(job.cells);
}

// Like cover_cells, but for `count` cells of a row whichever the axis. They lie within the window of the losses.
template <class V>
CM_FN void fold_losses(const Job& job, const Mast& mast, const PathLosses& losses, int axis, int row, int col, int count) {
    const CellLine<V> places(job, mast, 0, row, col, count);
    const auto on_axis = axis == BOTH_AXES ? places.length_m > 0.0f : axis == 0 ? places.on_axis() : !places.on_axis();
    const auto active = on_axis && Lanes<V>::index() < float(count) && places.length_m <= mast.radius_m;
    if (!any(active)) return;
    const int low = first_lane(active), high = last_lane(active);
    const V index = clamp(Lanes<V>::index(), float(low), float(high));
    const long long first = places.cell_in(losses.row, losses.col, losses.cols), plane = (long long)losses.rows * losses.cols;

    Folding<V> folding(places, index, true);
    const auto known = gather_run(losses.loss_db + first, index) < KNOWN_BELOW_M;
    if (any(!known)) folding.add_gaps(mast, active && !known);
    CM_ROLLED
    for (int c = 0; c < mast.carriers; ++c) {
        const Carrier& carrier = job.carriers[mast.first_carrier + c];
        const V loss_db = gather_run(losses.loss_db + c * plane + first, index);
        if (!may_count(job, carrier, loss_db, folding.standings)) continue;
        folding.direction.aim(gather_run(losses.elevation_slope + first, index));
        folding.add(carrier, active && known, loss_db, gather(losses.flags + c * plane + first, index));
    }
}

// Adds all masts to the cells of a row from `col` to `end`. Sums are made axis by axis as in a walk, so that they round alike.
template <class V>
CM_FN void fold_row(const Job& job, const PathLosses* losses, int masts, int row, int col, int end) {
    const bool has_sums = job.cells.channels != nullptr;
    CM_ROLLED
    for (int turn = 0; turn < (1 + has_sums) * masts; ++turn) {
        const int axis = has_sums ? turn >= masts : BOTH_AXES, m = turn < masts ? turn : turn - masts;
        const PathLosses& own = losses[m];
        if (row < own.row || row >= own.row + own.rows) continue;
        const int last = min(end, own.col + own.cols);
        CM_ROLLED
        for (int first = max(col, own.col); first < last; first += Lanes<V>::count)
            fold_losses<V>(job, job.masts[m], own, axis, row, first, min(last - first, int(Lanes<V>::count)));
    }
}

}  // namespace CM_NAMESPACE

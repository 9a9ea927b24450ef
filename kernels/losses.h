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

// Like cover_cells, but for `count` cells of a row whichever the axis. They lie within the window of the losses.
template <class V>
CM_FN void fold_losses(const Job& job, const Mast& mast, const PathLosses& losses, int axis, int row, int col, int count) {
    const CellLine<V> places(job, mast, 0, row, col, count);
    const auto on_axis = axis == 0 ? places.on_axis() : !places.on_axis();
    const auto active = on_axis && Lanes<V>::index() < float(count) && places.length_m <= mast.radius_m;
    if (!any(active)) return;
    const int low = first_lane(active), high = last_lane(active);
    const V index = clamp(Lanes<V>::index(), float(low), float(high));
    const long long first = places.cell_in(losses.row, losses.col, losses.cols), plane = (long long)losses.rows * losses.cols;

    Folding<V> folding(places, index);
    const auto known = gather(losses.loss_db + first, index) < KNOWN_BELOW_M;
    if (any(!known)) folding.add_gaps(mast, active && !known);
    folding.direction.aim(gather(losses.elevation_slope + first, index));
    CM_ROLLED
    for (int c = 0; c < mast.carriers; ++c) {
        const long long own = c * plane + first;
        folding.add(job.carriers[mast.first_carrier + c], active && known, gather(losses.loss_db + own, index),
                    gather(losses.flags + own, index));
    }
}

// Adds all masts to the cells of a row from `col` to `end`: axis by axis as a walk does, so that sums round alike.
template <class V>
CM_FN void fold_row(const Job& job, const PathLosses* losses, int masts, int row, int col, int end) {
    CM_ROLLED
    for (int turn = 0; turn < 2 * masts; ++turn) {
        const int axis = turn >= masts, m = turn - axis * masts;
        const PathLosses& own = losses[m];
        if (row < own.row || row >= own.row + own.rows) continue;
        const int last = min(end, own.col + own.cols);
        CM_ROLLED
        for (int first = max(col, own.col); first < last; first += Lanes<V>::count)
            fold_losses<V>(job, job.masts[m], own, axis, row, first, min(last - first, int(Lanes<V>::count)));
    }
}

}  // namespace CM_NAMESPACE

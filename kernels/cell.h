// From a mast to cells: the body that the CPU loop and the GPU kernel both call.
#pragma once

#include "antenna.h"
#include "bound.h"
#include "families.h"
#include "grid_path.h"
#include "reduction.h"

namespace CM_NAMESPACE {

// Where some neighbouring cells of a scene's grid line lie, as seen from a mast.
template <class V>
struct CellLine {
    const Job& job;
    const Mast& mast;
    int axis, line, first;  // of the scene
    float along;  // the signed number of lines from the mast
    V posts;      // from the mast's
    V east_m, north_m, length_m;

    // Lanes beyond `count` repeat the last cell.
    CM_FN CellLine(const Job& job, const Mast& mast, int axis, int line, int first, int count)
        : job(job), mast(mast), axis(axis), line(line), first(first) {
        const int post_line = line * job.spacing;
        along = axis == 0 ? float(post_line - mast.post_row) - mast.row_offset : float(post_line - mast.post_col) - mast.col_offset;
        const int first_post = first * job.spacing - (axis == 0 ? mast.post_col : mast.post_row);
        measure(mad(min(Lanes<V>::index(), float(count - 1)), V(float(job.spacing)), V(float(first_post))));
    }

    CM_FN V aside() const { return posts - (axis == 0 ? mast.col_offset : mast.row_offset); }

    // Whether the paths cross more lines of this axis than of the other.
    CM_FN auto on_axis() const { return axis == 0 ? abs(aside()) <= abs(along) : abs(aside()) < abs(along); }

    // The other lanes repeat these, so they read nothing outside the scene and keep no terrain from being skipped.
    CM_FN void keep(int low, int high) {
        if (high - low + 1 < Lanes<V>::count) measure(clamp(posts, lane(posts, low), lane(posts, high)));
    }

    CM_FN GridPath<V> path(const Radials* radials) const {
        return {job, mast, radials, axis, line * job.spacing, along, posts, length_m};
    }

    // Where the first cell is in a plane that begins at that row and column, and how far on the next one is.
    CM_FN long long cell_in(int row, int col, int cols) const {
        return (long long)((axis == 0 ? line : first) - row) * cols + ((axis == 0 ? first : line) - col);
    }
    CM_FN int step_in(int cols) const { return axis == 0 ? 1 : cols; }

  private:
    CM_FN void measure(V at_posts) {
        posts = at_posts;
        const V col = axis == 0 ? aside() : V(along), row = axis == 0 ? V(along) : aside();
        east_m = true_offset_m(mast.east_m, col, row);
        north_m = true_offset_m(mast.north_m, col, row);
        length_m = max(sqrt(mad(east_m, east_m, north_m * north_m)), SHORTEST_PATH_M);
    }
};

// Adds a mast's sectors to some lanes of a line, once their paths have told the loss and the elevation.
template <class V>
struct Folding {
    using Mask = typename Lanes<V>::Mask;

    const Job& job;
    int cell_step;
    long long first_cell, plane;
    V length_m;
    Standings<V> standings;
    Direction<V> direction;

    // `index` is that of each lane. One whose cell is not taken has that of one whose cell is.
    CM_FN Folding(const CellLine<V>& places, V index, bool skips)
        : job(places.job), cell_step(places.step_in(job.cells.cols)),
          first_cell(places.cell_in(job.cells.row, job.cells.col, job.cells.cols)),
          plane((long long)job.cells.rows * job.cells.cols), length_m(places.length_m),
          standings(job, first_cell, index * float(cell_step), skips),
          direction(places.east_m / length_m, places.north_m / length_m) {}

    CM_FN V off_beam_db(const Sector& sector) const { return antenna_loss_db(sector, job.patterns, direction); }

    // For the lanes whose paths leave the known terrain.
    CM_FN void add_gaps(const Mast& mast, Mask unknown) const {
        const Carrier &first = job.carriers[mast.first_carrier], &last = job.carriers[mast.first_carrier + mast.carriers - 1];
        const Each<V> each_m(length_m);
        for_cells(unknown, [&](int i, long long cell) CM_INLINE {
            CM_ROLLED
            for (int s = first.first_sector; s < last.first_sector + last.sectors; ++s)
                fold_gap(job.cells, job.sectors[s].group * plane + cell, job.sectors[s], each_m[i]);
        });
    }

    // Returns whether any cell had use for a signal.
    CM_FN bool add(const Carrier& carrier, Mask known, V path_loss_db, V path_flags) {
        bool is_useful = false;
        const Each<V> each_m(length_m), loss_db(path_loss_db), flags(path_flags), slope(direction.up);
        for (int s = carrier.first_sector; s < carrier.first_sector + carrier.sectors; ++s) {
            const Sector& sector = job.sectors[s];
            const V signal_dbm = sector.level_dbm - off_beam_db(sector) - path_loss_db;
            const auto reached = known && length_m <= sector.radius_m && !(signal_dbm < standings.useful_dbm(sector));
            const Each<V> each_dbm(signal_dbm);
            const long long group = sector.group * plane;
            if (any(reached)) {
                is_useful = true;
                // Copies, which no store of a byte can be thought to change.
                const Cells cells = job.cells;
                const unsigned id = sector.id;
                const float overlap_dbm = sector.overlap_dbm;
                for_cells(reached, [&](int i, long long cell) CM_INLINE {
                    fold_server(cells, group + cell, id, overlap_dbm, each_dbm[i], loss_db[i], slope[i], int(flags[i]));
                });
            }
            if (sector.channel < 0) continue;
            const Each<V> power_mw(exp10(0.1f * signal_dbm));
            for_cells(known && length_m <= sector.reach_m, [&](int i, long long cell) CM_INLINE {
                fold_power(job.cells, group, cell, sector, power_mw[i], each_m[i]);
            });
        }
        return is_useful;
    }

  private:
    template <class Act>
    CM_FN void for_cells(Mask mask, Act act) const {
        for_lanes(mask, [&](int i) CM_INLINE { act(i, first_cell + i * cell_step); });
    }
};

// Adds the mast's sectors to `count` cells of a scene's grid line, from cell `first` on. Only the cells whose paths
// cross more lines of this axis than of the other are taken: a map needs both axes.
// It returns whether a cell had use for a signal. The next line's then most likely have too: `is_favoured` spares the bounds.
template <template <class> class Family, class V>
CM_FN bool cover_cells(const Job& job, const Mast& mast, const Radials* radials, int axis, int line, int first, int count,
                       bool is_favoured = false) {
    using Model = Family<GridPath<V>>;
    CellLine<V> places(job, mast, axis, line, first, count);
    const auto active = places.on_axis() && Lanes<V>::index() < float(count) && places.length_m <= mast.radius_m;
    if (!any(active)) return false;
    const int low = first_lane(active), high = last_lane(active), class_cols = job.cols / job.spacing;
    places.keep(low, high);
    const V index = clamp(Lanes<V>::index(), float(low), float(high));

    V clutter_class = 0.0f;
    if (job.classes) clutter_class = gather(job.classes + places.cell_in(0, 0, class_cols), index * float(places.step_in(class_cols)));
    const Settings& settings = job.settings;
    GridPath<V> path = places.path(radials);
    constexpr bool fits_earth = Model::Detail::fits_earth;
    Link<GridPath<V>> link(SurveyDetail<fits_earth, false>(), path, settings, mast, job.carriers + mast.first_carrier,
                           gather(settings.class_zone, clutter_class), gather(settings.class_offset_db, clutter_class),
                           places.north_m);

    Folding<V> folding(places, index, job.surfaces[GROUND].maxima[0][0] != nullptr);
    Ends<V> ends;
    auto open = active;  // the lanes that may yet win
    const bool is_bounded = Model::bounded && !is_favoured && folding.standings.are_set(mast);
    if constexpr (Model::bounded) {
        ends = Ends<V>(link);
        if (is_bounded) {
            const auto aside_db = [&](const Sector& sector) CM_INLINE { return least_antenna_loss_db(sector, folding.direction); };
            open = open && folding.standings.may_change(link, ends, aside_db);
            if (!any(open) && !may_be_unknown(path, link.survey)) return false;
            path.search_only(open);
        }
    }

    link.survey = with_horizons<fits_earth>(path, link.survey);
    const auto known = link.survey.known();
    if (any(!known)) folding.add_gaps(mast, active && !known);
    open = open && known;
    if (!any(open)) return false;
    folding.direction.aim(link.elevation_slope());
    if constexpr (Model::bounded) {
        if (is_bounded) {
            const auto off_beam_db = [&](const Sector& sector) CM_INLINE { return folding.off_beam_db(sector); };
            open = open && folding.standings.may_change(link, ends, off_beam_db);
            if (!any(open)) return false;
            path.search_only(open);
        }
    }

    link.find_buildings();
    const Model model = [&]() CM_INLINE {
        if constexpr (Model::bounded) return Model(link, ends);
        else return Model(link);
    }();
    const V sight = flag_where<V>(!link.survey.blocked(), LINE_OF_SIGHT_FLAG);
    bool is_useful = false;
    for (int c = 0; c < mast.carriers; ++c) {
        const Terms<V> terms = all_terms(model, link, link.carriers[c]);
        is_useful |= folding.add(link.carriers[c], open, terms.path_loss_db, terms.flags + sight);
    }
    return is_useful;
}

}  // namespace CM_NAMESPACE

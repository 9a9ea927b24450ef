// The paths from a mast to neighbouring cells of one grid line, each sampled where it crosses the lines between.
// The lanes cross every line at the same fraction of their length. Where a cell is one step wide, they read adjacent posts.
#pragma once

#include "path.h"
#include "pyramid.h"
#include "radials.h"

namespace CM_NAMESPACE {

constexpr int FEWEST_AVERAGED = 48;

template <class V>
struct GridPath {
    using Lane = V;
    using Real = float;
    using R = typename Batch<V>::R;

    const Job& job;
    const Mast& mast;
    const Radials* radials;  // null on a GPU
    int axis;       // 0: the lines are rows; 1: they are columns
    int line;       // of the receivers
    V across;       // their posts, from the mast's: whole numbers, ascending
    V length_m;
    int posts;      // on a line
    int mast_post, direction, steps, stride;
    float mast_offset, lines, per_line;
    V clutter_gap;
    V excused_m = 0.0f;  // a search by fans asks so much more of a slope

    // `along` is the signed number of lines from the mast to the receivers.
    CM_FN GridPath(const Job& job, const Mast& mast, const Radials* radials, int axis, int line, float along, V across, V length_m)
        : job(job), mast(mast), radials(radials), axis(axis), line(line), across(across), length_m(length_m) {
        posts = axis == 0 ? job.cols : job.rows;
        mast_post = axis == 0 ? mast.post_col : mast.post_row;
        mast_offset = axis == 0 ? mast.col_offset : mast.row_offset;
        direction = along < 0.0f ? -1 : 1;
        lines = max(abs(along), 1e-3f);
        per_line = 1.0f / lines;
        // A line within half a step of the mast is left out: the mast's own ground height is better known.
        steps = max(int(lines + 0.5f), 1);
        stride = clamp(steps / FEWEST_AVERAGED, 1, job.longest_stride);
        clutter_gap = job.clutter_gap / sqrt(square(across - mast_offset) + lines * lines);
    }

    CM_FN bool has(Plane plane) const { return job.surfaces[plane].posts[0] != nullptr; }

    CM_FN Place<float> place(int j) const { return j == 0 ? Place<float>{0.0f, 1.0f} : inner_place(j); }

    CM_FN V sample(Plane plane, int j) const {
        const Place<float> at = inner_place(j);
        const float* posts_now = row(plane, line - direction * (steps - j));
        const V position = mad(across, V(at.t), V(mast_offset * at.s));
        const auto value = [&](V post) CM_INLINE { return wide() ? along_wide_row(posts_now, post) : along_row(posts_now, post); };
        return plane == BUILDINGS ? highest_crossed(position, bearing(), value) : value(position);
    }

    CM_FN Place<R> places(R j) const {
        const R back = float(steps) - j;
        return {select(j > 0.0f, (lines - back) * per_line, 0.0f), select(j > 0.0f, back * per_line, 1.0f)};
    }

    CM_FN Batch<V> batch(Plane plane, int j, int step, int last) const {
        Batch<V> out;
        out.held = min((last - j) / step + 1, Batch<V>::count);
        out.number = mad(Lanes<R>::index(), R(float(step)), R(float(j)));
        out.number = step > 0 ? min(out.number, float(last)) : max(out.number, float(last));
        const R back = float(steps) - out.number;
        out.at = {(lines - back) * per_line, back * per_line};
        const Each<R> t(out.at.t), shift(mast_offset * out.at.s);
        const float* posts_now = row(plane, line - direction * (steps - j));
        const Whole<R> row_start(out.number - float(j), direction * posts);
        if (wide()) {
            CM_ROLLED
            for (int i = 0, size = out.size(); i < size; ++i)
                out.value[i] = along_wide_row(posts_now + row_start[i], mad(across, t[i], shift[i]));
        } else {
            const RowSampler<V> sampler(across, t.all, shift.all);
            CM_ROLLED
            for (int i = 0, size = out.size(); i < size; ++i)
                out.value[i] = sampler(posts_now + row_start[i], i, mad(across, t[i], shift[i]));
        }
        return out;
    }

    CM_FN V at_receiver(Plane plane) const {
        // A vector load runs past the last receiver, into the lines that the scene has to spare.
        return wide() || posts < Lanes<V>::count ? gather(row(plane, line), across) : Entries<V>(across)(row(plane, line));
    }

    CM_FN V at_mast(Plane plane) const {
        if (plane == GROUND) return mast.ground_m;
        const long long cell = (long long)mast.post_row * job.cols + mast.post_col;
        const float value = job.surfaces[plane].posts[0][cell];
        return plane == CANOPY || plane == CLUTTER ? value - job.surfaces[GROUND].posts[0][cell] + mast.ground_m : value;
    }

    CM_FN V between(Plane plane, V s) const {
        const V back = s * lines, whole = clamp(floor(back), 0.0f, float(steps - 1)), part = back - whole;
        if constexpr (Lanes<V>::count > 1) {
            // As a rule all the lanes lie between the same two samples, or on either side of one.
            if (any(abs(whole - lane(whole, 0)) > 1.0f) && !any(whole < 1.0f || whole > float(steps - 2))) {
                const V near = samples_back(plane, whole);
                return mad(samples_back(plane, whole + 1.0f) - near, part, near);
            }
        }
        V result = 0.0f;
        for (auto waiting = whole >= 0.0f; any(waiting);) {
            const float step = lane(whole, first_lane(waiting));
            const int j = steps - int(step);
            const V near = sample_or_end(*this, plane, j), far = sample_or_end(*this, plane, j - 1);
            result = select(whole == step, mad(far - near, j > 1 ? part : part / (lines - step), near), result);
            waiting = waiting && !(whole == step);
        }
        return result;
    }

    // Bilinear between the nodes. Places count from the mast's node, so they round alike in any scene.
    CM_FN V surrounding(Surrounding kind, End end, V inward, float usual) const {
        if (!job.surroundings[kind]) return usual;
        const V scale = (end == MAST_END ? inward : 1.0f - inward) * job.nodes_per_post;
        if constexpr (Lanes<V>::count > 1) {
            const bool at_end = !any(inward > 0.0f);
            if (at_end && end == MAST_END) return around_mast(kind);
            if (at_end && job.nodes_per_post * float(job.spacing) < 0.99f) return around_receivers(kind);
        }
        return around_places(kind, scale);
    }

    CM_FN void around(V s, Place<V>& a, Place<V>& b) const {
        const V back = clamp(floor(s * lines), 1.0f, float(steps - 1)), further = min(back + 1.0f, float(steps - 1));
        a = {(lines - back) * per_line, back * per_line};
        b = {(lines - further) * per_line, further * per_line};
    }

    template <class Matters, class Walk>
    CM_FN void visit(Plane plane, Matters matters, Walk walk) const {
        if (steps < 3) return;
        // Lines are counted in the direction of travel here, so that one loop serves both directions.
        const int end = direction * line;
        descend<LEVELS - 1>(plane, end - steps + 1, end - 1, matters, walk);
    }

    // In the other lanes, searches need find nothing but unknown terrain.
    CM_FN void search_only(typename Lanes<V>::Mask wanted) { excused_m = select(wanted, V(0.0f), V(0.1f * KNOWN_BELOW_M)); }

    // The rest of the interface is for a processor, which has radials.

    CM_FN bool has_fans(Plane plane) const { return radials->fans.slopes[plane] != nullptr; }

    // Like `visit`, but it leaves out a Span in which the mast's antenna sees nothing above the slope least(span),
    // in metres over the path's length.
    template <class Least, class Walk>
    CM_FN void visit_fans(Plane plane, Least least, Walk walk) const {
        const Fans& fans = radials->fans;
        const Entries<V> own((bearing() - fans.first_bearing) * fans.per_bearing);
        descend_fans<FAN_LEVELS - 1>(fans.slopes[plane], own, direction * line - steps + 1, direction * line - 1, least, walk);
    }

    // Most of the ground's samples between two fractions of the path, from the radials on either side of it.
    CM_FN Bulk<V> bulk(V from_t, V to_t) const {
        const RadialSums& ground = radials->ground;
        if (!ground.sums) return {1.0f, 0.0f, 0.0f, 0.0f};
        // Near the receiver the radials are furthest apart, and the ground matters most.
        constexpr int OWN_SAMPLES = 16;
        const auto number = [&](V t) CM_INLINE { return mad(t, V(lines), V(float(steps) - lines)); };
        const V first_row = floor((number(from_t) + 1.0f) * (1.0f / SUMMED_SAMPLES)) + 1.0f;
        const V last_row = floor(min(number(to_t) - 1.0f, float(steps - OWN_SAMPLES)) * (1.0f / SUMMED_SAMPLES));
        const V place = bearing() * ground.per_bearing, whole = floor(place);
        const Each<V> first(first_row), last(last_row), radial(whole - float(ground.first)), part(place - whole);
        Each<V> mean_m(0.0f), moment_m(0.0f);
        for (int i = 0; i < Lanes<V>::count; ++i) {
            if (!(last[i] > first[i])) continue;
            const auto sums_at = [&](float row) CM_INLINE { return ground.sums + 2 * ((long long)row * ground.count + int(radial[i])); };
            const double *a = sums_at(first[i]), *b = sums_at(last[i]);
            const auto sum = [&](int k) CM_INLINE { return (b[k] - a[k]) * (1.0f - part[i]) + (b[k + 2] - a[k + 2]) * part[i]; };
            // A radial beside the path may leave the known terrain.
            const bool known = b[0] < KNOWN_BELOW_M && b[2] < KNOWN_BELOW_M;
            mean_m.one[i] = known ? float(sum(0)) / ((last[i] - first[i]) * SUMMED_SAMPLES) : UNKNOWN_M;
            moment_m.one[i] = known ? float(sum(1) - sum(0) * (0.5 * ((first[i] + last[i]) * SUMMED_SAMPLES + 1))) : 0.0f;
        }
        const auto taken = last_row > first_row && mean_m.all < KNOWN_BELOW_M;
        return {select(taken, mad(first_row, V(SUMMED_SAMPLES), V(1.0f)), V(1.0f)), select(taken, last_row * float(SUMMED_SAMPLES), V(0.0f)),
                select(taken, mean_m.all, V(0.0f)), moment_m.all};
    }

    CM_FN Place<V> places_between(V j) const { return {(lines - (float(steps) - j)) * per_line, (float(steps) - j) * per_line}; }

    // Its value where the path crosses the last line of nodes, or UNKNOWN_M.
    CM_FN V from_nodes(Gradual kind) const {
        const Nodes& nodes = radials->nodes;
        if (!nodes.values) return UNKNOWN_M;
        const int beyond = direction * line - nodes.first_line;
        const Place<float> at = inner_place(steps - beyond % nodes.lines_apart);
        const int mast_cell_post = (axis == 0 ? mast.col : mast.row) * job.spacing - mast_post;
        const V cell = (mad(across, V(at.t), V(mast_offset * at.s)) - float(mast_cell_post)) / float(job.spacing);
        return along_wide_row(nodes.row(beyond / nodes.lines_apart, kind), cell);
    }

  private:
    CM_FN V bearing() const { return (across - mast_offset) * per_line; }

    // corner(south, east) gives the nodes around the places.
    template <class Corner>
    static CM_FN V bilinear(Corner corner, V south, V east) {
        const auto along = [&](int row) CM_INLINE {
            const V west = corner(row, 0);
            return mad(corner(row, 1) - west, east, west);
        };
        const V north = along(0);
        return mad(along(1) - north, south, north);
    }

    // The places are `scale` nodes along the paths for each post of their length.
    CM_STAGE V around_places(Surrounding kind, V scale) const {
        const V ahead = scale * (float(direction) * lines), aside = scale * (across - mast_offset);
        const V row = (axis == 0 ? ahead : aside) + mast.node_row_offset, top = floor(row);
        const V col = (axis == 0 ? aside : ahead) + mast.node_col_offset, left = floor(col);
        const float first = lane(top, 0);
        const float* nodes = job.surroundings[kind] + ((long long)(mast.node_row + int(first)) * job.node_cols + mast.node_col);
        const V at = mad(top - first, V(float(job.node_cols)), left);
        const auto corner = [&](int south, int east) CM_INLINE { return gather(nodes + south * job.node_cols + east, at); };
        return bilinear(corner, row - top, col - left);
    }

    // The same for all lanes at the mast, and for receivers that are less than a node apart, with no gathers.
    CM_FN V around_mast(Surrounding kind) const {
        const float* nodes = job.surroundings[kind] + ((long long)mast.node_row * job.node_cols + mast.node_col);
        const auto corner = [&](int south, int east) CM_INLINE { return V(nodes[south * job.node_cols + east]); };
        return bilinear(corner, mast.node_row_offset, mast.node_col_offset);
    }

    CM_FN V around_receivers(Surrounding kind) const {
        const float line_offset = axis == 0 ? mast.node_row_offset : mast.node_col_offset;
        const float node_offset = axis == 0 ? mast.node_col_offset : mast.node_row_offset;
        const float ahead = job.nodes_per_post * (float(direction) * lines) + line_offset;
        const V aside = job.nodes_per_post * (across - mast_offset) + node_offset;
        const int mast_line = axis == 0 ? mast.node_row : mast.node_col, mast_node = axis == 0 ? mast.node_col : mast.node_row;
        const int on_line = axis == 0 ? job.node_cols : job.node_rows;
        const float* nodes = (axis == 0 ? job.surroundings : job.turned_surroundings)[kind];
        nodes += (long long)(mast_line + int(floor(ahead))) * on_line + mast_node;
        const Entries<V> own(floor(aside));
        const auto corner = [&](int next_line, int next_node) CM_INLINE { return own(nodes + next_line * on_line + next_node); };
        const V past_line = ahead - floor(ahead), past_node = aside - floor(aside);
        if (axis == 0) return bilinear(corner, past_line, past_node);
        return bilinear([&](int south, int east) CM_INLINE { return corner(east, south); }, past_node, past_line);
    }

    // Like `sample`, for an inner sample of each lane's own, so many steps back from the receiver.
    CM_STAGE V samples_back(Plane plane, V back) const {
        const V position = mad(across, (lines - back) * per_line, mast_offset * (back * per_line));
        const V whole = floor(position), part = position - whole;
        const Each<V> each_back(back), each_post(whole);
        Each<V> before(0.0f), after(0.0f);
        const float* last_row = row(plane, line);
        for (int i = 0; i < Lanes<V>::count; ++i) {
            const float* post = last_row + ((long long)each_post[i] - (long long)each_back[i] * direction * posts);
            before.one[i] = post[0], after.one[i] = post[1];
        }
        return mad(after.all, part, before.all * (1.0f - part));
    }

    // A batch of blocks is tested with no branch between them.
    template <int level, class Least, class Walk>
    CM_FN void descend_fans(const float* slopes, const Entries<V>& own, int low, int high, Least& least, Walk& walk) const {
        constexpr int along = fan_shift(level), COUNT = Batch<V>::count;
        const int to_step = steps - direction * line;
        for (int last = (high - 1) >> along; last >= low >> along; last -= COUNT) {
            const R start = (float(last) - Lanes<R>::index()) * float(1 << along) + float(to_step);
            const R a_back = float(steps) - max(start, float(low + to_step));
            const R b_back = float(steps) - clamp(start + float(1 << along), float(low + to_step), float(high + to_step));
            const Place<R> a{(lines - a_back) * per_line, a_back * per_line}, b{(lines - b_back) * per_line, b_back * per_line};
            const Each<R> a_t(a.t), a_s(a.s), b_t(b.t), b_s(b.s), a_per_t(1.0f / a.t), b_per_t(1.0f / b.t);
            const int count = min(last - (low >> along) + 1, COUNT);
            const float* row = slopes + (long long)(radials->fans.row_of[level] + last - count + 1) * radials->fans.count;
            unsigned wanted = 0;
            CM_ROLLED
            for (int i = count - 1; i >= 0; --i, row += radials->fans.count) {
                const Span<float> span{{a_t[i], a_s[i]}, {b_t[i], b_s[i]}, a_per_t[i], b_per_t[i]};
                wanted = 2 * wanted + any(own(row) * lines > least(span));
            }
            for (; wanted; wanted &= wanted - 1) {
                const int block = last - __builtin_ctz(wanted);
                const int from = max(low, block * (1 << along)), to = min(high, (block + 1) * (1 << along));
                if constexpr (level == 0)
                    walk(from + to_step, to + to_step);
                else
                    descend_fans<level - 1>(slopes, own, from, to, least, walk);
            }
        }
    }

    CM_FN bool wide() const { return Lanes<V>::count > 1 && job.spacing > 1; }

    CM_FN Place<float> inner_place(int j) const {
        const float back = float(steps - j);
        return {(lines - back) * per_line, back * per_line};
    }

    CM_FN const float* row(Plane plane, int at_line) const {
        return job.surfaces[plane].posts[axis] + ((long long)at_line * posts + mast_post);
    }

    template <int level, class Matters, class Walk>
    CM_FN void descend(Plane plane, int low, int high, Matters& matters, Walk& walk) const {
        constexpr int along = along_shift(level), wide = across_shift(level);
        const int to_step = steps - direction * line;
        const float first = lane(across, 0) - mast_offset, last = lane(across, Lanes<V>::count - 1) - mast_offset;
        const float origin = float(mast_post) + mast_offset;
        CM_COMPACT
        for (int block = (high - 1) >> along; block >= low >> along; --block) {
            const int from = max(low, block * (1 << along)), to = min(high, (block + 1) * (1 << along));
            const Place<float> a = inner_place(from + to_step), b = inner_place(to + to_step);
            // The posts that the lanes read in this block, and 0.05 more against rounding.
            const int left = int(origin + first * (first < 0.0f ? b.t : a.t) - 0.05f) >> wide;
            const int right = int(origin + last * (last < 0.0f ? a.t : b.t) + 1.05f) >> wide;
            if (const float* maxima = job.surfaces[plane].maxima[axis][level]) {
                maxima += (long long)(direction > 0 ? block : ~block) * blocks(posts, wide);
                V highest = largest(maxima + left, min(right - left + 1, 8), across);
                CM_COMPACT
                for (int next = left + 8; next <= right; next += 8)
                    highest = max(largest(maxima + next, min(right - next + 1, 8), across), highest);
                if (!any(matters(highest, a, b))) continue;
            }
            if constexpr (level == 0)
                walk(from + to_step, to + to_step);
            else
                descend<level - 1>(plane, from, to, matters, walk);
        }
    }
};

}  // namespace CM_NAMESPACE

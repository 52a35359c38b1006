// Common-offset Gaussian-beam migration of sections at their beam centres, and its transpose.
//
// A trace is the local plane wave of one section (offset) and one slope, p_source + p_receiver. Of
// all pairs of rays with that sum, those that cross at a depth image the trace there: one pair for
// each arrival. The integral over the pairs round such a crossing is done at its complex saddle
// point. With W = 1 / Q and B = W Im(Q) / spread summed over both rays (ray.h), that leaves one beam:
//
//     T(x) = T_source(x) + T_receiver(x) - p_receiver shift
//            + (u_source W_source - u_receiver W_receiver + shift)^2 / 2B
//     A    = root_source root_receiver / sqrt(q_source q_receiver B) times tapers in dip, opening angle and caustics
//     I(x) = Re A exp(i omega0 T) (f0 - omega0 Im(T) f1)(Re T)
//
// `shift` is how far the section's receivers lie from the station whose rays they borrow. f0 is the
// trace less its carrier omega0, and f1 is f0 filtered by omega / omega0 - 1: the first two terms of the
// beam's narrowing with frequency. If `converted`, A takes the sign of the opening angle, which undoes
// the polarity reversal of PS waves at normal incidence, whatever the dip. Lanes are depths.
//
//     source_table[stations][source_rays][rows][8], source_position[stations][source_rays][rows]
//     receiver_table, receiver_position   likewise
//     centre, station[sections]           the stations of the source and of the receivers
//     shift, panel[sections]
//     traces[sections][slopes][nt][2]     f0 and f1; ray numbers add up to first_sum + 2 slope
//                                         and ray parameters lie `ray_step` apart, symmetric about zero
//     image[copies][panels][nx][rows]     added to. The centres take the copies in turn, which gives work to more workers
#include "wave.h"

#define BEAM_PARAMETERS \
    int sections, int slopes, int first_sum, int source_rays, int receiver_rays, int rows, int nx, int nt, \
    int converted, float first, float step, float dt, float frequency, float spread, float ray_step, \
    float opening_none, float opening_full, float dip_none, float dip_full, const float* source_table, \
    const float* source_position, const float* receiver_table, const float* receiver_position, const int* station, \
    const int* centre, const float* shift, const int* panel
#define BEAMS \
    const Beams beams{slopes, first_sum, source_rays, receiver_rays, rows, nx, nt, converted, first, step, dt, \
                      frequency, spread, ray_step, opening_none, opening_full, dip_none, dip_full, source_table, \
                      source_position, receiver_table, receiver_position, station, centre, shift}

constexpr float BEAM_EDGE = 4.5f;  // nepers, at the carrier

struct Leg {
    Lane x, time, p, q;
    Wave m, half_power, w;

    INLINE Leg(const float* table, Lane index) {
        Lane v[8];
        fetch_eight(table, index, 8, v);
        x = v[0], time = v[1], p = v[2], q = v[3], m = {v[4], v[5]}, half_power = {v[6], v[7]};
        w = half_power * half_power;
    }

    // How far a point source's ray moves with its ray parameter: Im(Q) / spread.
    INLINE Lane spreading(float spread) const { return -w.im / (squared(w) * spread); }

    // Falls to 0 on a caustic, where the saddle point fails.
    INLINE Lane trust(float spread) const {
        return smooth_step(magnitude(spreading(spread)) * (p * p + q * q) / time, 0, 0.4f);
    }
};

struct Beams {
    int slopes, first_sum, source_rays, receiver_rays, rows, nx, nt, converted;
    float first, step, dt, frequency, spread, ray_step, opening_none, opening_full, dip_none, dip_full;
    const float *source_table, *source_position, *receiver_table, *receiver_position;
    const int *station, *centre;
    const float* shift;

    // Calls visit(column, sample, share, decay, weight) wherever the trace meets LANES depths from `row` on.
    template <class Visit> INLINE void walk(int section, int slope, int row, Visit visit) const {
        const int sum = first_sum + 2 * slope, low = greatest(0, sum - receiver_rays + 1);
        const int high = least(source_rays - 1, sum);
        if (low >= high) return;
        const Index rays_before = (Index)station[section] * receiver_rays;
        const Index source_before = (Index)centre[section] * source_rays;
        const float* const down = source_position + source_before * rows + row;
        const float* const up = receiver_position + rays_before * rows + row;
        const float aside = shift[section];
        for (int arrival = 0, arrivals = 1; arrival < arrivals; ++arrival) {
            Lane found = {}, ray = splat(low), before = load(down + low * rows) - load(up + (sum - low) * rows) - aside;
            for (int i = low + 1; i <= high; ++i) {
                const Lane gap = load(down + i * rows) - load(up + (sum - i) * rows) - aside;  // NaN if a ray has ended
                const Lane crossing = gap < Lane{} ? (before >= Lane{} ? splat(1) : Lane{})
                                                   : (gap >= Lane{} ? (before < Lane{} ? splat(1) : Lane{}) : Lane{});
                found += crossing;
                ray = crossing * found == splat(arrival + 1)
                        ? (magnitude(gap) < magnitude(before) ? splat(i) : splat(i - 1)) : ray;
                before = gap;
            }
            arrivals = (int)lane_max(found);
            if (arrivals == 0) return;
            const Lane depth = lane_numbers() + (float)row;
            const Leg s(source_table + source_before * rows * 8, ray * (float)rows + depth);
            const Leg r(receiver_table + rays_before * rows * 8, ((float)sum - ray) * (float)rows + depth);
            const Lane take_off = ((float)sum - ray - 0.5f * (receiver_rays - 1)) * ray_step;
            sweep(s, r, aside, take_off, found > splat(arrival) ? depth : Lane{}, visit);
        }
    }

private:
    template <class Visit>
    INLINE void sweep(Leg s, Leg r, float aside, Lane take_off, Lane present, Visit visit) const {
        const Lane zero = {}, apart = s.x - r.x, px = s.p + r.p, pz = s.q + r.q;
        const Lane norm = 1.f / root((s.p * s.p + s.q * s.q) * (r.p * r.p + r.q * r.q));
        Lane taper = smooth_step((s.p * r.p + s.q * r.q) * norm, opening_none, opening_full)
                     * smooth_step(pz / root(px * px + pz * pz), dip_none, dip_full)
                     * s.trust(spread) * r.trust(spread);
        if (converted) {
            const Lane sine = (s.p * r.q - s.q * r.p) * norm;
            taper *= sine / root(sine * sine + 0.01f);
        }
        const Wave bend = weighted(s.w, s.spreading(spread)) + weighted(r.w, r.spreading(spread)), flat = inverse(bend);
        const Wave g0 = Wave{splat(aside), zero} - weighted(r.w, apart), g1 = s.w - r.w;
        // T = a + b u + c u^2, at u from the source's ray.
        Wave a = Wave{s.time + r.time + r.p * apart - take_off * aside, zero} + weighted(r.m, 0.5f * apart * apart)
                 + scaled(g0 * g0 * flat, 0.5f);
        Wave b = Wave{px, zero} + weighted(r.m, apart) + g0 * g1 * flat, c = scaled(s.m + r.m + g1 * g1 * flat, 0.5f);
        // The root of `flat` in the upper half plane.
        const Lane size = root(squared(flat));
        const Wave half = {root(magnitude(0.5f * (size + flat.re))), root(magnitude(0.5f * (size - flat.re)))};
        Wave amplitude = weighted(s.half_power * r.half_power * half, taper / root(s.q * r.q));
        const float omega = 6.28318530718f * frequency;
        const Lane middle = -0.5f * b.im / c.im, reach2 = (BEAM_EDGE / omega - a.im - 0.5f * b.im * middle) / c.im;
        // `present` is 0 with no arrival, and at the surface, where B is. Such lanes hold NaN.
        const Lane live = present * magnitude(taper) > zero ? (c.im > zero ? reach2 : zero) : zero;
        const auto kept = [=](Wave v) { return Wave{live > zero ? v.re : zero, live > zero ? v.im : zero}; };
        a = kept(a), b = kept(b), c = kept(c), amplitude = kept(amplitude);
        const Lane origin = live > zero ? s.x - first : zero, reach = root(live > zero ? live : zero);
        const Lane left = live > zero ? clamped((origin + middle - reach) * (1.f / step), 0, nx) : splat(nx);
        const Lane right = live > zero ? clamped((origin + middle + reach) * (1.f / step) + 1.f, 0, nx) : zero;
        const int end = (int)lane_max(right);
        for (int column = (int)-lane_max(-left); column < end; ++column) {
            const Lane u = column * step - origin, time = a.re + u * (b.re + u * c.re), index = time * (1.f / dt);
            const Lane loss = omega * (a.im + u * (b.im + u * c.im)), decay = clamped(loss, 0, BEAM_EDGE);
            const Lane held = clamped(index, 0, nt - 2), sample = whole(held), e = 0.125f * decay;
            // exp(-decay), by squaring three times, less its value at the edge.
            Lane fade = 1.f + e * (-1.f + e * (0.5f + e * (-1.f / 6 + e * (1.f / 24 - e * (1.f / 130)))));
            fade *= fade, fade *= fade, fade = fade * fade - 0.011109f;
            fade = loss < splat(BEAM_EDGE) ? (index == held ? fade : zero) : zero;
            visit(column, sample, held - sample, decay, weighted(amplitude * rotation(held * (dt * frequency)), fade));
        }
    }
};

KERNEL sum_beams(BEAM_PARAMETERS, int panels, int copies, const Complex* traces, float* image) {
    BEAMS;
    for (int section = 0; section < sections; ++section) {
        const int own = centre[section] % copies * panels + panel[section];
        if (own % workers() != worker()) continue;
        for_each(rows / LANES, [=](int block) {
            float* const out = image + (Index)own * nx * rows + block * LANES;
            for (int slope = 0; slope < slopes; ++slope) {
                const float* const trace = (const float*)(traces + ((Index)section * slopes + slope) * nt * 2);
                beams.walk(section, slope, block * LANES,
                        [=](int column, Lane sample, Lane share, Lane decay, Wave weight) {
                    Lane v[8];
                    fetch_eight(trace, sample, 4, v);
                    const Wave early = {v[0] - decay * v[2], v[1] - decay * v[3]};
                    const Wave late = {v[4] - decay * v[6], v[5] - decay * v[7]};
                    float* const to = out + (Index)column * rows;
                    store(to, load(to) + real_product(weight, early + weighted(late - early, share)));
                });
            }
        });
    }
}

// `traces` is zeroed before the launch.
KERNEL spread_beams(BEAM_PARAMETERS, const float* image, Complex* traces) {
    BEAMS;
    for (int section = worker(); section < sections; section += workers())
        for_each(slopes, [=](int slope) {
            float* const trace = (float*)(traces + ((Index)section * slopes + slope) * nt * 2);
            for (int row = 0; row < rows; row += LANES) {
                const float* const in = image + (Index)panel[section] * nx * rows + row;
                beams.walk(section, slope, row, [=](int column, Lane sample, Lane share, Lane decay, Wave weight) {
                    const Wave value = weighted({weight.re, -weight.im}, load(in + (Index)column * rows));
                    const Wave late = weighted(value, share), early = value - late;
                    const Lane parts[9] = {early.re, early.im, -decay * early.re, -decay * early.im,
                                           late.re,  late.im,  -decay * late.re,  -decay * late.im, sample};
                    float values[9][LANES];
                    UNROLL for (int i = 0; i < 9; ++i) store(values[i], parts[i]);
                    for (int lane = 0; lane < LANES; ++lane)
                        UNROLL for (int i = 0; i < 8; ++i) trace[4 * (int)values[8][lane] + i] += values[i][lane];
                });
            }
        });
}

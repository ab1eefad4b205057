/* Integrate-and-fire cells by Euler's method, 64 at a time in registers. */
#define LANES 64

/* members is a multiple of LANES. */
void run(double *state, const double *current, long members, long steps, double dt) {
    for (long first = 0; first < members; first += LANES) {
        _Alignas(64) double v[LANES], input[LANES];
        for (int i = 0; i < LANES; i++) v[i] = state[first + i], input[i] = current[first + i];
        for (long n = 0; n < steps; n++) {
#pragma omp simd
            for (int i = 0; i < LANES; i++) {
                double moved = v[i] + dt * (input[i] - v[i]);
                v[i] = moved >= 1 ? 0 : moved;
            }
        }
        for (int i = 0; i < LANES; i++) state[first + i] = v[i];
    }
}

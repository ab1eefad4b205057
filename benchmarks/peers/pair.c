/* Zirkle's pair by RK4, with the members as SIMD lanes. Compile with -O3 -ffast-math. */
#include <tgmath.h>

#define LANES 64
#define K(x) ((REAL)(x))

typedef REAL Block[6][LANES];

static inline void cell(const Block y, Block rate, int own, int other, const REAL *eps, REAL ratio) {
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        REAL v = y[own][i], w = y[own + 1][i], s = y[own + 2][i];
        REAL m_inf = 1 / (1 + exp(-2 * (v + K(0.01)) / K(0.15)));
        REAL w_inf = 1 / (1 + exp(-2 * (v - K(0.08)) / K(0.145)));
        REAL growing = exp((v - K(0.08)) / K(2 * 0.145));
        REAL ionic = m_inf * (v - 1) + K(3.1) * w * (v + K(0.7)) + K(0.5) * (v + K(0.4));
        rate[own][i] = K(0.045) - ionic - K(0.005) * y[other + 2][i] * (v - K(0.5));
        rate[own + 1][i] = ratio * eps[i] * K(0.5) * (growing + 1 / growing) * (w_inf - w);
        rate[own + 2][i] = 5 * (1 - s) / (1 + exp(-v / K(0.2))) - K(0.2) * s;
    }
}

static inline void field(const Block y, Block rate, const REAL *eps) {
    cell(y, rate, 0, 3, eps, 1);
    cell(y, rate, 3, 0, eps, K(1.2));
}

#define EACH for (int j = 0; j < 6; j++) for (int i = 0; i < LANES; i++)

/* state is (6, members), and members is a multiple of LANES. */
void run(REAL *state, const REAL *eps, long members, long steps, double step) {
    REAL dt = step;
    for (long first = 0; first < members; first += LANES) {
        _Alignas(64) Block y, stage, k1, k2, k3, k4;
        EACH y[j][i] = state[j * members + first + i];
        for (long n = 0; n < steps; n++) {
            field(y, k1, eps + first);
            EACH stage[j][i] = y[j][i] + dt / 2 * k1[j][i];
            field(stage, k2, eps + first);
            EACH stage[j][i] = y[j][i] + dt / 2 * k2[j][i];
            field(stage, k3, eps + first);
            EACH stage[j][i] = y[j][i] + dt * k3[j][i];
            field(stage, k4, eps + first);
            EACH y[j][i] += dt / 6 * (k1[j][i] + 2 * (k2[j][i] + k3[j][i]) + k4[j][i]);
        }
        EACH state[j * members + first + i] = y[j][i];
    }
}

/* The paper's scheme as a plain C loop: the peer of fwi_speed.py. */
#include <stdlib.h>

/* courant: c dt / dx at each node. push: the source term at each step, times dt^2 / dx. */
void propagate(int nodes, int steps, const double *courant, const double *push, int source,
               int receiver, double *trace) {
    double *old = calloc(nodes, sizeof *old), *now = calloc(nodes, sizeof *now);
    double *squared = malloc(nodes * sizeof *squared);
    const int last = nodes - 1;
    for (int i = 0; i < nodes; i++) squared[i] = courant[i] * courant[i];
    const double top = courant[0] / 12, bottom = courant[last] / 12;
    for (int step = 0; step < steps; step++) {
        double *restrict new = old;
        const double *restrict u = now;
        for (int i = 1; i < last; i++)
            new[i] = 2 * u[i] - new[i] + squared[i] * (u[i - 1] - 2 * u[i] + u[i + 1]);
        new[source] += push[step];
        new[0] = u[0] + top * (-25 * u[0] + 48 * u[1] - 36 * u[2] + 16 * u[3] - 3 * u[4]);
        new[last] = u[last] + bottom * (-25 * u[last] + 48 * u[last - 1] - 36 * u[last - 2] +
                                        16 * u[last - 3] - 3 * u[last - 4]);
        trace[step] = new[receiver];
        old = now;
        now = new;
    }
    free(old);
    free(now);
    free(squared);
}

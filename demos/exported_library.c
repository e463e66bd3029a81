/* Play an exported effect from C: a click goes in, and each echo of it is printed.

     fdengine export libslap.so echo time_ms=100 feedback=0.5 damping=0
     cc exported_library.c -I. -L. -lslap -Wl,-rpath,. -o slap && ./slap
*/
#include <stdio.h>

#include "slap.h"

enum { RATE = 48000, BLOCK = 500 };

int main(void) {
    for (int k = 0; k < slap_parameter_count(); k++) {
        const slap_parameter *p = slap_parameter_at(k);
        printf("%s: %g, from %g to %g %s\n", p->id, p->initial, p->low, p->high, p->unit);
    }

    slap_effect *echo = slap_create(RATE, 1);
    if (!echo) return 1;
    slap_set_parameter(echo, slap_find_parameter("1.mix"), 1);

    long latency = slap_latency(echo), length = 1 + latency + slap_tail(echo);
    for (long start = 0; start < length; start += BLOCK) {
        float samples[BLOCK] = {start == 0};
        const float *inputs[] = {samples};
        float *outputs[] = {samples};
        slap_process(echo, inputs, outputs, BLOCK);
        for (int n = 0; n < BLOCK; n++)
            if (samples[n] > 0.1f)
                printf("%.3f at %g ms\n", samples[n], 1000.0 * (start + n - latency) / RATE);
    }
    slap_destroy(echo);
    return 0;
}

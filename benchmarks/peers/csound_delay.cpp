// Runs a Csound orchestra with two inputs, signal and delay, in blocks of 256.
#include <csound/csound.h>

extern "C" {
CSOUND* start(const char* orchestra) {
    csoundInitialize(CSOUNDINIT_NO_SIGNAL_HANDLER | CSOUNDINIT_NO_ATEXIT);
    csoundSetDefaultMessageCallback([](CSOUND*, int, const char*, va_list) {});
    CSOUND* csound = csoundCreate(nullptr);
    csoundSetHostImplementedAudioIO(csound, 1, 0);
    csoundSetOption(csound, "--nosound");
    if (csoundCompileOrc(csound, orchestra) || csoundStart(csound)) return nullptr;
    return csound;
}

void run(CSOUND* csound, const float* x, const double* delay, float* y, int frames) {
    MYFLT *in = csoundGetSpin(csound), *out = csoundGetSpout(csound);
    for (int at = 0; at < frames; at += 256) {
        for (int n = 0; n < 256; ++n) in[2 * n] = x[at + n], in[2 * n + 1] = delay[at + n];
        csoundPerformKsmps(csound);
        for (int n = 0; n < 256; ++n) y[at + n] = out[n];
    }
}
}

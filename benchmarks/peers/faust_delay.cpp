// Runs the class that Faust generated, which FAUST_CLASS names, in blocks of 256.
#include <faust/dsp/dsp.h>
#include <faust/gui/UI.h>
#include <faust/gui/meta.h>

#include FAUST_CLASS

extern "C" void run(float* x, float* delay, float* y, int frames) {
    static mydsp line;
    line.init(48000);
    for (int n = 0; n < frames; n += 256) {
        float* inputs[] = {delay + n, x + n};
        float* outputs[] = {y + n};
        line.compute(256, inputs, outputs);
    }
}

// The Synthesis ToolKit's delay lines, with a delay for every sample.
#include <stk/DelayA.h>
#include <stk/DelayL.h>

template <class Line>
static void run(const float* x, const float* delay, float* y, int frames) {
    Line line{480, 1024};
    for (int n = 0; n < frames; ++n) {
        line.setDelay(delay[n]);
        y[n] = line.tick(x[n]);
    }
}

extern "C" {
void linear(const float* x, const float* d, float* y, int n) { run<stk::DelayL>(x, d, y, n); }
void allpass(const float* x, const float* d, float* y, int n) { run<stk::DelayA>(x, d, y, n); }
}
